import { existsSync, readdirSync, rmSync } from 'node:fs';
import { join, resolve } from 'node:path';
import type { Command } from 'commander';
import { readPrivateKey } from '../../../ca/index.js';
import type { Status } from '../../api/status.js';
import { flagOf } from '../../core/config/names.js';
import { CliError, EXIT } from '../exit.js';
import { readUserFile, writeWhole } from '../files.js';
import { printFields, printTable, remark, say } from '../output.js';
import { PROFILE_KEYS, type Profile, profileFolder, profilesFolder, readProfile, saveProfile } from '../profile.js';
import { readCertificateFile, type Session, urlsIn, withSession } from '../session.js';
import { connectPublic, type TrustOptions, withTrustOptions } from '../trust.js';
import { commaList, oneOf } from '../values.js';

const FLAG_NAMES = PROFILE_KEYS.map((key) => flagOf(key).slice(2));

/** What the profile keeps of a value. A mistake shows now, rather than with each later command. */
function checked(key: keyof Profile, value: string): string {
  if (key === 'url' || key === 'publicUrl') return urlsIn(value).join(',');
  if (value === '-') throw new CliError(`a profile needs a file for ${flagOf(key)}`, EXIT.usage);
  if (key === 'key') readUserFile(value, readPrivateKey);
  else readCertificateFile(value);
  return resolve(value);
}

function saved(name: string): Profile {
  const profile = readProfile(name);
  if (!profile) throw new CliError(`there is no profile "${name}". Make it with \`certgate profile set\``);
  return profile;
}

async function set(session: Session, options: TrustOptions & { unset?: string[] }): Promise<void> {
  const changes: Profile = {};
  for (const key of PROFILE_KEYS) {
    const value = session.given(key);
    if (options.unset?.includes(flagOf(key).slice(2))) changes[key] = undefined;
    else if (value) changes[key] = checked(key, value);
  }
  if (options.caFingerprint) {
    changes.ca = resolve(profileFolder(session.profileName), 'ca.pem');
    writeWhole(changes.ca, (await connectPublic(session, options)).ca, 0o644);
  }
  if (Object.keys(changes).length === 0) {
    throw new CliError(`give what to save: ${PROFILE_KEYS.map(flagOf).join(', ')}`, EXIT.usage);
  }
  saveProfile(session.profileName, changes);
  const profile = saved(session.profileName);
  session.show({ name: session.profileName, ...profile });
  session.hint(profile.cert ? 'whoami' : 'enroll --wait');
}

function list(session: Session): void {
  const folder = profilesFolder();
  const names = existsSync(folder) ? readdirSync(folder).sort() : [];
  const items = names
    .filter((name) => existsSync(join(folder, name, 'profile.json')))
    .map((name) => ({ name, ...readProfile(name) }));
  session.show({ items }, () => {
    if (items.length === 0) return remark('No profile is saved. Make one with `certgate profile set`.');
    printTable(items, { NAME: (p) => p.name, URL: (p) => p.url, CERTIFICATE: (p) => p.cert });
  });
}

function remove(session: Session, name: string, { force }: { force?: boolean }): void {
  const folder = profileFolder(name);
  if (!existsSync(folder)) throw new CliError(`there is no profile "${name}"`);
  const others = readdirSync(folder).filter((file) => !['profile.json', 'ca.pem'].includes(file));
  if (others.length > 0 && !force) {
    throw new CliError(`${folder} also holds ${others.join(', ')}. Add --force to delete those with it`);
  }
  rmSync(folder, { recursive: true });
  session.show({}, () => say(`Deleted the profile ${name}.`));
}

const LARGEST_TABLES = 5;
const mebibytes = (bytes: number) => `${(bytes / 2 ** 20).toFixed(1)} MiB`;

function storageFields({ bytes, freeBytes, tables }: Status['storage']) {
  const largest = tables.slice(0, LARGEST_TABLES).map((table) => `${table.name} ${mebibytes(table.bytes)}`);
  return {
    databaseSize: mebibytes(bytes),
    largestTables: largest.join(', '),
    ...(freeBytes !== null && { freeSpace: mebibytes(freeBytes) }),
  };
}

async function status(session: Session): Promise<void> {
  session.show(
    await session.client.getStatus(),
    ({ authorities, nodes, guards = [], storage, warnings, ...counts }) => {
      // A node of an earlier version reports neither its storage nor guards.
      printFields({ ...counts, ...(storage && storageFields(storage)) });
      say('');
      printTable(authorities, {
        CA: (ca) => ca.id,
        KIND: (ca) => ca.kind,
        STATE: (ca) => ca.state,
        'NOT AFTER': (ca) => ca.notAfter,
      });
      say('');
      printTable(nodes, {
        NODE: ({ host, pid }) => `${host}/${pid}`,
        URL: (node) => node.url,
        VERSION: (node) => node.version,
        REVISION: (node) => node.revision,
        SEEN: (node) => node.seenAt,
      });
      if (guards.length > 0) {
        say('');
        printTable(guards, {
          'SYNCHRONOUS GUARD': (guard) => guard.identity,
          HOST: (guard) => guard.host,
          LEASE: (guard) => `${guard.leaseMs} ms`,
          REVISION: (guard) => `${guard.revision}${guard.behind ? ' (behind)' : ''}`,
          SEEN: (guard) => guard.seenAt,
        });
      }
      say(...warnings.map(({ code, detail }) => `Warning: ${detail} (${code})`));
      if (counts.identities.pending > 0) session.hint('identity list --state pending');
    },
  );
}

export function profileCommands(program: Command): void {
  const profile = program.command('profile').description('save the connection flags, so that they are given once');
  withTrustOptions(profile.command('set'))
    .description('save --url, --public-url, --ca, --cert and --key under --profile')
    .option('--unset <FLAGS>', `forget some of ${FLAG_NAMES.join(', ')}`, (text, earlier?: string[]) =>
      commaList(text, earlier).map(oneOf(FLAG_NAMES)),
    )
    .action(withSession(set));
  profile
    .command('show [name]')
    .description('show a profile')
    .action(withSession((session, name: string = session.profileName) => session.show({ name, ...saved(name) })));
  profile.command('list').description('list the profiles').action(withSession(list));
  profile
    .command('delete <name>')
    .description('delete a profile, but not the files that it points at elsewhere')
    .option('--force', "also delete the key and certificate in the profile's folder")
    .action(withSession(remove));

  program
    .command('whoami')
    .description('show the identity of your certificate')
    .action(
      withSession(async (session) =>
        session.show(await session.client.whoami(), ({ name, kind, state, role, groups, attributes, credential }) =>
          printFields({ name, kind, state, role, groups, attributes, [credential.type]: credential.id }),
        ),
      ),
    );
  program
    .command('status')
    .description('show the status of certgate, and what needs attention')
    .action(withSession(status));
}
