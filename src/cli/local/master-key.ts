import type { Actor } from '../../core/callers/caller.js';
import { loadConfig } from '../../core/config/load.js';
import { dataFiles } from '../../core/data-dir/files.js';
import { provideMasterKey, readMasterKey } from '../../core/data-dir/master-key.js';
import { masterKeyId } from '../../core/db/keyring.js';
import type { Core } from '../../core/plugin/core.js';
import { addMasterKey, listMasterKeys, retireMasterKey } from '../../features/ops/master-keys/master-keys.js';
import { replaceDataKey } from '../../features/ops/master-keys/replace-data-key.js';
import { CAPABILITIES } from '../../server/capabilities.js';
import { openNode } from '../../server/node.js';
import { CliError } from '../exit.js';
import { printTable, remark } from '../output.js';
import type { Session } from '../session.js';

// These act on the database itself, so no master key ever crosses the API.

type Flags = Record<string, unknown>;

const OPERATOR: Actor = { type: 'system', name: 'master-key' };

async function withCore<T>(flags: Flags, work: (core: Core, heldId: string, held: Buffer) => Promise<T>): Promise<T> {
  const config = loadConfig(flags);
  const { core, stop } = await openNode(config, 'borrow');
  try {
    const held = readMasterKey(dataFiles(config).masterKey);
    return await work(core, masterKeyId(held), held);
  } finally {
    await stop();
  }
}

export async function list(session: Session, flags: Flags): Promise<void> {
  const items = await withCore(flags, async ({ db, clock }, heldId) =>
    (await listMasterKeys(db, clock())).map((key) => ({ ...key, held: key.id === heldId })),
  );
  session.show({ items }, () =>
    printTable(items, {
      ID: (key) => key.id,
      'USED HERE': (key) => (key.held ? 'yes' : 'no'),
      NODES: (key) => key.nodes,
    }),
  );
}

export async function add(session: Session, file: string, flags: Flags): Promise<void> {
  const added = await withCore(flags, async ({ write, keyring }, oldId) => {
    // The file is on disk before the database depends on it.
    const key = provideMasterKey(file);
    if (masterKeyId(key) === oldId) throw new CliError(`${file} holds the master key that is in use; name a new file`);
    await write(OPERATOR, (unit) => addMasterKey(unit, keyring, key));
    return { id: masterKeyId(key), oldId };
  });
  session.done(
    added,
    `The key ${added.id} in ${file} opens the database too. Copy it over each node's master key file.`,
  );
  session.hint(`master-key retire ${added.oldId}`);
}

export async function retire(session: Session, id: string, flags: Flags): Promise<void> {
  await withCore(flags, ({ write }, heldId) =>
    write(OPERATOR, (unit) => retireMasterKey(unit, id, heldId, flags.force === true)),
  );
  session.done(
    { id },
    `The key ${id} no longer opens the database. Only PostgreSQL's own dumps and copies from its time need it; \`certgate backup\` files do not.`,
  );
}

export async function replaceData(session: Session, flags: Flags): Promise<void> {
  const replicatedTables = CAPABILITIES.flatMap((capability) => capability.replicatedTables ?? []);
  const result = await withCore(flags, (core, _, masterKey) =>
    replaceDataKey(core, { masterKey, replicatedTables, force: flags.force === true }),
  );
  const { keyId, resumed, resealed, unreadable } = result;
  session.done(
    result,
    `${resumed ? 'Finished the replacement that was under way. ' : ''}The data key is now ${keyId}, and ${resealed} secrets were resealed. ` +
      'The secrets themselves are the same: after a leak, replace them too, as docs/how-to/compromised-node.md says.',
  );
  for (const place of unreadable)
    remark(`No key opens the secret in ${place}, so it was left. Delete it, or set it anew.`);
}
