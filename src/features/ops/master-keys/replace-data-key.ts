import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Actor } from '../../../core/callers/caller.js';
import { dataKeyId, KEY_BYTES, keyringOf, masterKeyId, storeKeyring, wrapKey } from '../../../core/db/keyring.js';
import type { ReplicatedTable } from '../../../core/db/replicated-table.js';
import { conflict } from '../../../core/errors/refusal.js';
import type { Core } from '../../../core/plugin/core.js';
import type { UnitOfWork } from '../../../core/writes/unit-of-work.js';
import { relationsIn } from '../backup/tables.js';
import { dataKeyStateIn, dataKeyStates } from './data-key.js';
import { listMasterKeys, recentMasterKeyFiles } from './master-keys.js';
import { resealAll } from './reseal.js';
import { unlistedColumns } from './sealed-columns.js';

const OPERATOR: Actor = { type: 'system', name: 'master-key' };

/** A few secrets, such as unfinished logins, are sealed outside any write. By now every node has the new key for them. */
const NODES_FOLLOW_MS = 1000;

export interface Replacement {
  readonly masterKey: Buffer;
  /** Every capability's. */
  readonly replicatedTables: readonly ReplicatedTable[];
  /** Go ahead even if a node has another master key. */
  readonly force: boolean;
}

/** The new key can be wrapped only for the master key at hand. */
async function requireSoleMasterKey(unit: UnitOfWork, { masterKey, force }: Replacement): Promise<void> {
  const heldId = masterKeyId(masterKey);
  const others = (await listMasterKeys(unit.tx, unit.now)).filter(({ id }) => id !== heldId);
  if (others.length > 0) {
    const steps = others.map(({ id }) => `\`certgate master-key retire ${id}\``).join(' and ');
    throw conflict('MASTER_KEY_IN_USE', `other master keys open the database too; run ${steps} first`);
  }
  const behind = (await recentMasterKeyFiles(unit.tx, unit.now)).filter((file) => file.masterKeyId !== heldId);
  if (behind.length > 0 && !force) {
    const nodes = behind.map(({ node }) => node).join(', ');
    throw conflict(
      'MASTER_KEY_IN_USE',
      `these nodes could not open the new key: ${nodes}. Give them this master key, or use --force`,
    );
  }
}

/** From this commit on, the new key seals, and nothing derived from the old one counts. Says whether one was under way. */
export async function beginReplacement(
  { write, keyring }: Core,
  replacement: Replacement,
): Promise<{ resumed: boolean }> {
  return write(OPERATOR, async (unit) => {
    if (dataKeyStateIn(unit.entities)?.previousKeyId) return { resumed: true };
    await requireSoleMasterKey(unit, replacement);
    const unlisted = await unlistedColumns(unit.tx, (await relationsIn(unit.tx)).own);
    if (unlisted.length > 0) throw new Error(`this certgate does not know how to reseal ${unlisted.join(', ')}`);

    const [{ masterKey }, previousData, data] = [replacement, keyring.data.current, randomBytes(KEY_BYTES)];
    await unit.tx.deleteFrom('keyring').execute();
    await storeKeyring(unit.tx, masterKey, keyringOf({ data, previousData, audit: keyring.audit }));
    const ids = { keyId: dataKeyId(data), previousKeyId: dataKeyId(previousData) };
    unit.put(dataKeyStates, { id: 'data', ...ids, wrapped: wrapKey(masterKey, 'data', data) });
    unit.audit('system:ReplaceDataKey', 'system', { step: 'begin', ...ids });
    return { resumed: false };
  });
}

async function forgetPreviousKey(unit: UnitOfWork, keyId: string): Promise<void> {
  const state = dataKeyStateIn(unit.entities);
  // Another run of the command may have finished this replacement, and even begun the next.
  if (state?.keyId !== keyId || state.previousKeyId === null) return;
  await unit.tx.deleteFrom('keyring').where('name', '=', 'previousData').execute();
  unit.put(dataKeyStates, { ...state, previousKeyId: null, wrapped: null });
  unit.audit('system:ReplaceDataKey', 'system', { step: 'finish', keyId });
}

/** Replaces the data key while nodes serve, or finishes a replacement that was cut short. */
export async function replaceDataKey(core: Core, replacement: Replacement) {
  const { resumed } = await beginReplacement(core, replacement);
  const keyId = dataKeyId(core.keyring.data.current);
  await sleep(NODES_FOLLOW_MS);
  let resealed = 0;
  // The old key goes only after a whole pass has found nothing under it.
  for (;;) {
    const pass = await resealAll(core, OPERATOR, replacement.replicatedTables);
    resealed += pass.resealed;
    if (pass.resealed > 0) continue;
    await core.write(OPERATOR, (unit) => forgetPreviousKey(unit, keyId));
    return { keyId, resumed, resealed, unreadable: pass.unreadable };
  }
}
