import type { Entities } from '../../../../policy/model/entities.js';
import type { VolumeRecord } from '../../../../policy/model/records.js';
import { volumeResource } from '../../../../policy/model/resources.js';

export interface Placed {
  readonly volume: VolumeRecord;
  /** As documents name it. */
  readonly resource: string;
}

/** Volumes in the order of their resources, so that a pattern is tried only on those that start as it does. */
export class VolumeIndex {
  readonly #sorted: Placed[];
  readonly #byTarget = new Map<string, Placed[]>();

  constructor(entities: Entities, volumes: Iterable<VolumeRecord>) {
    this.#sorted = Array.from(volumes, (volume) => ({ volume, resource: volumeResource(entities, volume) }));
    this.#sorted.sort((a, b) => (a.resource < b.resource ? -1 : 1));
    for (const placed of this.#sorted) {
      const { id, volumeGroupId } = placed.volume;
      const siblings = this.#byTarget.get(volumeGroupId) ?? [];
      siblings.push(placed);
      this.#byTarget.set(volumeGroupId, siblings).set(id, [placed]);
    }
  }

  /** The volumes that an AccessPolicy on this volume or volume group reaches. */
  under(targetId: string): readonly Placed[] {
    return this.#byTarget.get(targetId) ?? [];
  }

  /** Each volume once. */
  *startingWith(prefixes: readonly string[]): Generator<Placed> {
    let covered: string | undefined;
    for (const prefix of prefixes.toSorted()) {
      if (covered !== undefined && prefix.startsWith(covered)) continue;
      covered = prefix;
      for (let at = this.#firstFrom(prefix); ; at++) {
        const placed = this.#sorted[at];
        if (!placed?.resource.startsWith(prefix)) break;
        yield placed;
      }
    }
  }

  #firstFrom(text: string): number {
    let [low, high] = [0, this.#sorted.length];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if ((this.#sorted[middle]?.resource ?? '') < text) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}
