import type { Warning } from '../../../api/status.js';
import { dataKeyId, openKeyring, wrappingPlace } from '../../../core/db/keyring.js';
import { privateTable } from '../../../core/db/replicated-table.js';
import { type DataKeyPair, dataKeyUnavailable, unsealWith } from '../../../core/db/sealing.js';
import type { Core, Job } from '../../../core/plugin/core.js';
import type { Entities } from '../../../policy/model/entities.js';
import { Table } from '../../../policy/model/table.js';

/** Which data key is in force. There is no such record until the first is replaced. */
export interface DataKeyState {
  readonly id: 'data';
  readonly keyId: string;
  /** Until everything is resealed. */
  readonly previousKeyId: string | null;
  /** For as long, the key under the master key, so that a node has it before it sees anything sealed with it. */
  readonly wrapped: string | null;
}

export const dataKeyStates = privateTable<DataKeyState>({
  name: 'data_key_state',
  fields: { id: 'value', keyId: 'value', previousKeyId: 'value', wrapped: 'value' },
  create: () => new Table(),
});

export const dataKeyStateIn = (entities: Entities) => dataKeyStates.in(entities).get('data');

/** The keys that the state names, if they are among the candidates. */
function pairFor(state: DataKeyState, candidates: readonly (Buffer | undefined)[]): DataKeyPair | undefined {
  const named = (id: string | null) => candidates.find((key) => key && dataKeyId(key) === id);
  const [current, previous] = [named(state.keyId), named(state.previousKeyId)];
  return current && (previous || state.previousKeyId === null) ? { current, previous } : undefined;
}

/**
 * Keeps this node's data key that of the database, from the very commit that replaces it. A node that cannot follow has
 * no data key until the job has read the new one, which takes the present master key.
 */
export function followDataKey({ db, replica, keyring }: Core, masterKey: () => Buffer | undefined): Job {
  const { data } = keyring;
  let followed: DataKeyState | undefined;

  async function load(): Promise<void> {
    const [state, master] = [followed, masterKey()];
    if (data.pair || !master) return;
    const { pair } = (await openKeyring(db, master)).data;
    if (followed === state) data.pair = pair;
  }

  function follow(): void {
    const state = dataKeyStateIn(replica.entities);
    if (state === followed) return;
    followed = state;
    const announced = state?.wrapped ? unsealWith(masterKey(), wrappingPlace('data'), state.wrapped) : undefined;
    // The record is gone only if the database was put back to before its first replacement.
    data.pair = state && pairFor(state, [data.pair?.current, data.pair?.previous, announced]);
    // The job tries again, and logs a failure.
    if (!data.pair) load().catch(() => {});
  }

  follow();
  replica.follow(follow);
  return { name: 'read the new data key', everyMs: 1000, run: () => data.pair ?? load() };
}

export function dataKeyWarnings({ replica, keyring }: Core): Warning[] {
  if (!keyring.data.pair) return [{ code: 'DATA_KEY_UNAVAILABLE', detail: dataKeyUnavailable().message }];
  if (!dataKeyStateIn(replica.entities)?.previousKeyId) return [];
  const detail = 'the old data key still opens some secrets; run `certgate master-key replace-data-key` to finish';
  return [{ code: 'DATA_KEY_RESEALING', detail }];
}
