import { createReadStream } from 'node:fs';
import { backupEndpoint } from '../../api/operations.js';
import { toRequest } from '../../api/requests.js';
import type { Config } from '../../core/config/config.js';
import { loadConfig } from '../../core/config/load.js';
import { variableOf } from '../../core/config/names.js';
import { verifyContents } from '../../features/ops/backup/contents.js';
import { requireReadable, writeNewFile } from '../large-files.js';
import { remark, say } from '../output.js';
import { readSecret } from '../secret.js';
import type { Session } from '../session.js';
import { STORAGE_FLAGS } from '../setting-flags.js';
import { choosePassphrase } from './passphrase.js';

type Flags = Record<string, unknown> & { readonly passphraseFile?: string };
type Append = (chunk: Buffer) => void;

const passphraseSource = ({ passphraseFile: file }: Flags) => ({
  what: "backup's passphrase",
  file,
  flag: '--passphrase-file',
  variable: 'CERTGATE_BACKUP_PASSPHRASE',
});

/** Whoever points at a database means that one, and must not get a copy of the profile's server instead. */
const namesStorage = (flags: Flags) =>
  ['config', ...STORAGE_FLAGS].some((key) => flags[key] !== undefined || process.env[variableOf(key)]);

async function copyFromDatabase(config: Config, passphrase: string, append: Append): Promise<void> {
  const [{ openNode }, { takeBackup }] = await Promise.all([
    import('../../server/node.js'),
    import('../../features/ops/backup/dump.js'),
  ]);
  const node = await openNode(config, 'borrow');
  try {
    for await (const chunk of await takeBackup(node.core, { type: 'system', name: 'backup' }, passphrase))
      append(chunk);
  } finally {
    await node.stop();
  }
}

export async function backup(session: Session, file: string, flags: Flags): Promise<void> {
  const local = namesStorage(flags) ? loadConfig(flags) : undefined;
  const passphrase = await choosePassphrase(passphraseSource(flags));
  const { manifest, rows } = await writeNewFile(file, async (append, draft) => {
    if (local) await copyFromDatabase(local, passphrase, append);
    else await session.client.downloadInChunks(toRequest({ ...backupEndpoint, hasBody: true }, { passphrase }), append);
    return verifyContents(createReadStream(draft), passphrase);
  });
  const { createdAt, revision, foreignTables = [] } = manifest;
  session.show({ file, createdAt, revision, rows, foreignTables }, () => {
    say(`Wrote ${file} and read it back: ${rows} rows at revision ${revision}.`);
    if (foreignTables.length > 0) remark(`These are not certgate's, and were left out: ${foreignTables.join(', ')}`);
    remark('With its passphrase it holds every key of this installation. Keep the two apart.');
  });
}

export async function restore(session: Session, file: string, flags: Flags): Promise<void> {
  const config = loadConfig(flags);
  requireReadable(file);
  const passphrase = await readSecret(passphraseSource(flags));
  const { restoreBackup } = await import('../../server/restore.js');
  const { createdAt, revision } = await restoreBackup(config, file, passphrase);
  session.show({ createdAt, revision }, () => say(`Restored the backup of ${createdAt}, at revision ${revision}.`));
  remark(
    `WARNING: revocations, suspensions and all other changes made since ${createdAt} are lost.`,
    'Whatever they took away works again. Make them again before anything can reach this server.',
    'Next: certgate serve, with the same flags. Without a valid admin certificate: certgate admin recover.',
  );
}
