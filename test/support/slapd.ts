import { execFile } from 'node:child_process';
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { findProgram, lacks } from './programs.js';
import { daemon, escapeDn, freePorts, ldapAdmin, writeTls } from './source-servers.js';

const SUFFIX = 'dc=example,dc=org';
const PEOPLE = `ou=people,${SUFFIX}`;
const GROUPS = `ou=groups,${SUFFIX}`;
const ADMIN = `cn=admin,${SUFFIX}`;
const READER = `cn=reader,${SUFFIX}`;
const POLICY = `cn=policy,${SUFFIX}`;

/** For `describe.skipIf(lacksSlapd())`. */
export const lacksSlapd = () => lacks('slapd', 'slapadd');

/** The password that a user has unless given another. */
export const passwordOf = (name) => `${name}-Secret-1`;

/** The name of one of the users that `startSlapd({users})` makes, from 0. */
export const numberedUser = (number) => `user${String(number).padStart(5, '0')}`;

const userDn = (name) => `uid=${escapeDn(name)},${PEOPLE}`;
const groupDn = (name) => `cn=${escapeDn(name)},${GROUPS}`;
const memberDn = (member) => (member.includes('=') ? member : userDn(member));

const user = (name, attributes = {}) => ({
  objectClass: 'inetOrgPerson',
  uid: name,
  cn: name,
  sn: name,
  userPassword: passwordOf(name),
  ...attributes,
});

/** A groupOfNames may not be empty, so each also holds the administrator, who is no user. */
const group = (name, members) => ({ objectClass: 'groupOfNames', cn: name, member: [ADMIN, ...members.map(memberDn)] });

const ldif = ([dn, attributes]) =>
  Object.entries({ dn, ...attributes })
    .flatMap(([type, values]) => [values].flat().map((value) => `${type}:: ${Buffer.from(value).toString('base64')}\n`))
    .join('');

const DYNLIST = `
overlay dynlist
dynlist-attrset groupOfURLs memberURL member
dynlist-attrset labeledURIObject labeledURI memberUid:uid
`;

const configuration = (folder, sizeLimit, extra) => `
${['core', 'cosine', 'inetorgperson', 'nis', 'dyngroup'].map((name) => `include /etc/ldap/schema/${name}.schema`).join('\n')}
modulepath /usr/lib/ldap
moduleload back_mdb
moduleload ppolicy
moduleload dynlist
TLSCertificateFile ${folder}/cert.pem
TLSCertificateKeyFile ${folder}/key.pem
# As in Active Directory, a bind with a name and no password succeeds.
allow bind_anon_dn
sizelimit ${sizeLimit}
database mdb
directory ${folder}/data
maxsize 1073741824
dbnosync
suffix ${SUFFIX}
rootdn ${ADMIN}
rootpw ${passwordOf('admin')}
index objectClass,uid,member,uniqueMember,memberUid eq
${extra}
access to attrs=userPassword by anonymous auth
access to * by dn.exact=${READER} read by self read by anonymous auth
overlay ppolicy
ppolicy_default ${POLICY}
`;

/**
 * A private OpenLDAP on loopback, with LDAPS and StartTLS under a CA of its own. End it with `destroy`.
 * - users: how many numbered users to make, all of them in the group "everyone"
 * - people: further users, as pairs of a name and attributes, which may be those that the server keeps for itself
 * - dynlist: whether the server lists the members of dynamic groups
 * - sizeLimit: as slapd.conf takes it; a bare number also limits the total of a paged search
 * - lockoutAfter: how many wrong passwords lock a user out, or 0
 * - config: more lines for the database's section of slapd.conf
 */
export async function startSlapd({
  users = 0,
  people = [],
  dynlist = false,
  sizeLimit = '500',
  lockoutAfter = 0,
  config = '',
} = {}) {
  const folder = mkdtempSync(join(tmpdir(), 'certgate-slapd-'));
  const [conf, seed] = [join(folder, 'slapd.conf'), join(folder, 'seed.ldif')];
  mkdirSync(join(folder, 'data'));
  const caCertificate = await writeTls(folder);
  const names = Array.from({ length: users }, (_, number) => numberedUser(number));
  const lockout = { pwdLockout: lockoutAfter ? 'TRUE' : 'FALSE', pwdMaxFailure: `${lockoutAfter}` };
  const entries = [
    [SUFFIX, { objectClass: ['dcObject', 'organization'], dc: 'example', o: 'Example' }],
    [PEOPLE, { objectClass: 'organizationalUnit', ou: 'people' }],
    [GROUPS, { objectClass: 'organizationalUnit', ou: 'groups' }],
    [READER, { objectClass: 'person', cn: 'reader', sn: 'reader', userPassword: passwordOf('reader') }],
    [POLICY, { objectClass: ['device', 'pwdPolicy'], cn: 'policy', pwdAttribute: 'userPassword', ...lockout }],
    ...names.map((name) => [userDn(name), user(name)]),
    ...people.map(([name, attributes]) => [userDn(name), user(name, attributes)]),
    ...(users > 0 ? [[groupDn('everyone'), group('everyone', names)]] : []),
  ];
  writeFileSync(conf, configuration(folder, sizeLimit, config) + (dynlist ? DYNLIST : ''));
  writeFileSync(seed, entries.map(ldif).join('\n'));
  await promisify(execFile)(findProgram('slapadd'), ['-q', '-f', conf, '-l', seed]);

  const [plainPort, tlsPort] = await freePorts(2);
  const [plainUrl, url] = [`ldap://127.0.0.1:${plainPort}`, `ldaps://127.0.0.1:${tlsPort}`];
  const server = daemon(
    findProgram('slapd'),
    ['-d', 'none', '-f', conf, '-h', `${plainUrl} ${url}`],
    '127.0.0.1',
    tlsPort,
  );
  await server.start();
  const admin = ldapAdmin({ url: plainUrl }, ADMIN, passwordOf('admin'));
  const changeUser = (name, attributes) => admin.modify(userDn(name), 'replace', attributes);

  return {
    ...server,
    url,
    /** Unencrypted, or for StartTLS. */
    plainUrl,
    caCertificate,
    suffix: SUFFIX,
    /** The body of a source for this directory. */
    settings: (overrides = {}) => ({
      type: 'ldap',
      url,
      caCertificate,
      bindDn: READER,
      bindPassword: passwordOf('reader'),
      userBaseDn: PEOPLE,
      groupBaseDn: GROUPS,
      ...overrides,
    }),
    admin,
    userDn,
    groupDn,
    addUser: (name, attributes?) => admin.add(userDn(name), user(name, attributes)),
    changeUser,
    setPassword: (name, userPassword) => changeUser(name, { userPassword }),
    disableUser: (name) => changeUser(name, { pwdAccountLockedTime: '000001010000Z' }),
    enableUser: (name) => changeUser(name, { pwdAccountLockedTime: [] }),
    /** Groups go on listing the old name. */
    renameUser: (name, newName) => admin.rename(userDn(name), userDn(newName)),
    deleteUser: (name) => admin.delete(userDn(name)),
    /** A member is a user's name, or any DN. */
    addGroup: (name, members = []) => admin.add(groupDn(name), group(name, members)),
    addMember: (name, member) => admin.modify(groupDn(name), 'add', { member: memberDn(member) }),
    removeMember: (name, member) => admin.modify(groupDn(name), 'delete', { member: memberDn(member) }),
    deleteGroup: (name) => admin.delete(groupDn(name)),
    async destroy() {
      await server.stop();
      rmSync(folder, { recursive: true, force: true });
    },
  };
}
