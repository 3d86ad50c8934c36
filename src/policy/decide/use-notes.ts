import { PERMISSIONS, type Permission } from '../model/records.js';

/** An allowed request. The identity and the volume are given by name, and the time in milliseconds since the epoch. */
export interface VolumeUse {
  readonly identity: string;
  readonly volume: string;
  readonly permission: Permission;
  readonly at: number;
}

/** Milliseconds after the notes' `origin`. V8 keeps so small a number in the object itself, which halves its size. */
type Times = Record<Permission, number | undefined>;

/** When each identity was last allowed each permission on each volume. Noting a use again allocates nothing. */
export class UseNotes {
  #byVolume = new Map<string, Map<string, Times>>();
  /** The time of the first of these notes. */
  #origin = 0;
  /** How many pairs of an identity and a volume are noted. */
  size = 0;
  /** Rises each time the notes are taken away. */
  round = 0;

  note(identity: string, volume: string, permission: Permission, at: number): void {
    if (this.size === 0) this.#origin = at;
    let users = this.#byVolume.get(volume);
    if (!users) {
      users = new Map();
      this.#byVolume.set(volume, users);
    }
    let times = users.get(identity);
    if (!times) {
      times = { read: undefined, write: undefined, delete: undefined };
      users.set(identity, times);
      this.size++;
    }
    const noted = times[permission];
    const since = at - this.#origin;
    if (noted === undefined || since > noted) times[permission] = since;
  }

  /** Hands all notes to `deliver`, `most` at a time. If that fails, those not delivered are kept. */
  async drain(most: number, deliver: (uses: VolumeUse[]) => Promise<unknown>): Promise<void> {
    const taken = this.#byVolume;
    this.#byVolume = new Map();
    this.size = 0;
    this.round++;
    let failure: { error: unknown } | undefined;
    for (const uses of batchesOf(taken, this.#origin, most)) {
      failure ??= await deliver(uses).then(
        () => undefined,
        (error: unknown) => ({ error }),
      );
      if (failure) for (const use of uses) this.note(use.identity, use.volume, use.permission, use.at);
    }
    if (failure) throw failure.error;
  }
}

function* batchesOf(byVolume: Map<string, Map<string, Times>>, origin: number, most: number): Generator<VolumeUse[]> {
  const batch: VolumeUse[] = [];
  for (const [volume, users] of byVolume) {
    for (const [identity, times] of users) {
      for (const permission of PERMISSIONS) {
        const since = times[permission];
        if (since !== undefined) batch.push({ identity, volume, permission, at: origin + since });
        if (batch.length === most) yield batch.splice(0);
      }
    }
  }
  if (batch.length > 0) yield batch;
}
