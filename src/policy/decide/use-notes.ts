import { PERMISSIONS, type Permission } from '../model/records.js';

/** An allowed request. The identity and the volume are given by name, and the time in milliseconds since the epoch. */
export interface VolumeUse {
  readonly identity: string;
  readonly volume: string;
  readonly permission: Permission;
  readonly at: number;
}

type Times = Record<Permission, number>;

/** When each identity was last allowed each permission on each volume. Noting a use again allocates nothing. */
export class UseNotes {
  #byVolume = new Map<string, Map<string, Times>>();
  /** How many pairs of an identity and a volume are noted. */
  size = 0;
  /** Rises each time the notes are taken away. */
  round = 0;

  note(identity: string, volume: string, permission: Permission, at: number): void {
    let users = this.#byVolume.get(volume);
    if (!users) {
      users = new Map();
      this.#byVolume.set(volume, users);
    }
    let times = users.get(identity);
    if (!times) {
      times = { read: 0, write: 0, delete: 0 };
      users.set(identity, times);
      this.size++;
    }
    if (at > times[permission]) times[permission] = at;
  }

  /** Hands all notes to `deliver`, `most` at a time. If that fails, those not delivered are kept. */
  async drain(most: number, deliver: (uses: VolumeUse[]) => Promise<unknown>): Promise<void> {
    const taken = this.#byVolume;
    this.#byVolume = new Map();
    this.size = 0;
    this.round++;
    let failure: { error: unknown } | undefined;
    for (const uses of batchesOf(taken, most)) {
      failure ??= await deliver(uses).then(
        () => undefined,
        (error: unknown) => ({ error }),
      );
      if (failure) for (const use of uses) this.note(use.identity, use.volume, use.permission, use.at);
    }
    if (failure) throw failure.error;
  }
}

function* batchesOf(byVolume: Map<string, Map<string, Times>>, most: number): Generator<VolumeUse[]> {
  const batch: VolumeUse[] = [];
  for (const [volume, users] of byVolume) {
    for (const [identity, times] of users) {
      for (const permission of PERMISSIONS) {
        if (times[permission] > 0) batch.push({ identity, volume, permission, at: times[permission] });
        if (batch.length === most) yield batch.splice(0);
      }
    }
  }
  if (batch.length > 0) yield batch;
}
