import { execFile } from 'node:child_process';
import { randomInt } from 'node:crypto';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { Attribute } from 'ldapts';
import { findProgram, lacks, skipLoudly } from './programs.js';
import { passwordOf } from './slapd.js';
import { daemon, escapeDn, ldapAdmin, writeTls } from './source-servers.js';

export { passwordOf };

const SUFFIX = 'DC=ad,DC=example,DC=org';
const USERS = `CN=Users,${SUFFIX}`;
const ADMIN_PASSWORD = passwordOf('root');
const ACCOUNT = { enabled: '512', disabled: '514' };

/** For `describe.skipIf(lacksSamba())`. */
export function lacksSamba() {
  if (lacks('samba', 'samba-tool')) return true;
  if (process.getuid() !== 0) skipLoudly('a Samba domain controller needs root');
  return process.getuid() !== 0;
}

/** Users and groups share one container. */
const dnOf = (name) => (name.includes('=') ? name : `CN=${escapeDn(name)},${USERS}`);
const unicodePwd = (password) => Buffer.from(`"${password}"`, 'utf16le');

const configuration = (folder, address) => `
[global]
server role = active directory domain controller
realm = AD.EXAMPLE.ORG
workgroup = EXAMPLE
netbios name = DC1
server services = ldap
interfaces = ${address}/8
bind interfaces only = yes
tls certfile = ${folder}/cert.pem
tls keyfile = ${folder}/key.pem
tls cafile = ${folder}/ca.pem
log file = ${folder}/log
old password allowed period = 0
xattr_tdb:file = ${folder}/xattr.tdb
vfs objects = dfs_samba4 acl_xattr xattr_tdb
${['private dir', 'lock dir', 'state directory', 'cache directory', 'pid directory', 'binddns dir', 'ncalrpc dir']
  .map((name) => `${name} = ${folder}/${name.split(' ')[0]}`)
  .join('\n')}
[sysvol]
path = ${folder}/sysvol
[netlogon]
path = ${folder}/sysvol/ad.example.org/scripts
`;

/**
 * A Samba domain controller that serves LDAP alone. It has Administrator, Guest, krbtgt and the built-in groups from
 * the start. Its ports cannot be moved, so each one takes a loopback address of its own. End it with `destroy`.
 */
export async function startSamba() {
  const folder = mkdtempSync(join(tmpdir(), 'certgate-samba-'));
  const address = `127.${randomInt(1, 255)}.${randomInt(256)}.${randomInt(1, 255)}`;
  const conf = join(folder, 'smb.conf');
  const caCertificate = await writeTls(folder, address);
  writeFileSync(conf, configuration(folder, address));
  await promisify(execFile)(findProgram('samba-tool'), [
    ...['domain', 'provision', '--quiet', `--configfile=${conf}`, '--realm=AD.EXAMPLE.ORG', '--domain=EXAMPLE'],
    ...['--host-name=dc1', `--host-ip=${address}`, '--dns-backend=NONE', `--adminpass=${ADMIN_PASSWORD}`],
    '--base-schema=2008_R2',
  ]);

  const args = ['--interactive', '--model=single', `--configfile=${conf}`];
  const server = daemon(findProgram('samba'), args, address, 636);
  await server.start();
  const url = `ldaps://${address}`;
  const admin = ldapAdmin({ url, tlsOptions: { ca: caCertificate } }, dnOf('Administrator'), ADMIN_PASSWORD);
  const changeUser = (name, attributes) => admin.modify(dnOf(name), 'replace', attributes);
  const addUser = (name, attributes = {}) =>
    admin.add(
      dnOf(name),
      Object.entries({
        objectClass: 'user',
        sAMAccountName: name,
        userAccountControl: ACCOUNT.enabled,
        unicodePwd: unicodePwd(passwordOf(name)),
        ...attributes,
      }).map(([type, value]) => new Attribute({ type, values: [value].flat() })),
    );
  await addUser('reader');

  return {
    ...server,
    url,
    /** For StartTLS. */
    plainUrl: `ldap://${address}`,
    caCertificate,
    suffix: SUFFIX,
    /** The body of a source for this directory. */
    settings: (overrides = {}) => ({
      type: 'ldap',
      preset: 'active-directory',
      url,
      caCertificate,
      bindDn: 'reader@ad.example.org',
      bindPassword: passwordOf('reader'),
      userBaseDn: SUFFIX,
      groupBaseDn: SUFFIX,
      ...overrides,
    }),
    admin,
    userDn: dnOf,
    groupDn: dnOf,
    addUser,
    changeUser,
    setPassword: (name, password) => changeUser(name, { unicodePwd: unicodePwd(password) }),
    disableUser: (name) => changeUser(name, { userAccountControl: ACCOUNT.disabled }),
    enableUser: (name) => changeUser(name, { userAccountControl: ACCOUNT.enabled }),
    async renameUser(name, newName) {
      await changeUser(name, { sAMAccountName: newName });
      await admin.rename(dnOf(name), dnOf(newName));
    },
    deleteUser: (name) => admin.delete(dnOf(name)),
    /** A member is the name or DN of a user or a group. */
    addGroup: (name, members = []) =>
      admin.add(dnOf(name), {
        objectClass: 'group',
        sAMAccountName: name,
        ...(members.length > 0 && { member: members.map(dnOf) }),
      }),
    addMember: (name, member) => admin.modify(dnOf(name), 'add', { member: dnOf(member) }),
    removeMember: (name, member) => admin.modify(dnOf(name), 'delete', { member: dnOf(member) }),
    deleteGroup: (name) => admin.delete(dnOf(name)),
    async destroy() {
      await server.stop();
      rmSync(folder, { recursive: true, force: true });
    },
  };
}
