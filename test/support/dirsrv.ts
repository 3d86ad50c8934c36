import { hash } from 'node:crypto';
import { copyFileSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir, userInfo } from 'node:os';
import { join } from 'node:path';
import { findProgram, lacks } from './programs.js';
import { passwordOf } from './slapd.js';
import { daemon, freePorts, ldapAdmin } from './source-servers.js';

const SUFFIX = 'dc=example,dc=org';
const MANAGER = 'cn=Directory Manager';
const READER = `cn=reader,${SUFFIX}`;
/** A debug level keeps the server in the foreground. This one prints its errors. */
const LOG_ERRORS = '266354688';
const DATA = '/usr/share/dirsrv/data';

/** For `describe.skipIf(lacksDirsrv())`. */
export const lacksDirsrv = () => lacks('ns-slapd');

/** FreeIPA's names, under the OID arc for examples (RFC 5612). The Kerberos schema comes with the server. */
const IPA_SCHEMA = `dn: cn=schema
attributeTypes: ( 1.3.6.1.4.1.32473.1 NAME 'ipaUniqueID' EQUALITY caseIgnoreMatch SYNTAX 1.3.6.1.4.1.1466.115.121.1.15 )
objectClasses: ( 1.3.6.1.4.1.32473.2 NAME 'ipaObject' AUXILIARY MUST ipaUniqueID )
objectClasses: ( 1.3.6.1.4.1.32473.3 NAME 'ipaUserGroup' SUP groupOfNames STRUCTURAL )
`;

/** What dscreate would write, but all of it in one folder, and listening on loopback only. */
function configuration(folder, port) {
  const values = {
    ds_port: port,
    ds_suffix: SUFFIX,
    ds_bename: 'userRoot',
    ds_user: userInfo().username,
    ds_passwd: `{SHA256}${hash('sha256', passwordOf('manager'), 'base64')}`,
    rootdn: MANAGER,
    fqdn: 'localhost',
    db_lib: 'bdb',
    db_dir: join(folder, 'db'),
    db_home_dir: join(folder, 'db'),
    schema_dir: join(folder, 'schema'),
    ldapi: join(folder, 'ldapi'),
    ldapi_enabled: 'off',
    ldapi_autobind: 'off',
  };
  return ['template-dse.ldif', 'template-suffix-db.ldif']
    .map((file) => readFileSync(join(DATA, file), 'utf8'))
    .join('\n')
    .replace(/^#.*\n/gm, '')
    .replace(/\n{3,}/g, '\n\n')
    .replace(/%(\w+)%/g, (_, name) => values[name] ?? folder)
    .replace('nsslapd-port:', 'nsslapd-listenhost: 127.0.0.1\npasswordStorageScheme: SSHA256\n$&')
    .replace(/(cn: Account Policy Plugin\n.*?nsslapd-pluginEnabled: )off/s, '$1on');
}

/** A private 389 Directory Server, without TLS. End it with `destroy`. */
export async function startDirsrv() {
  const folder = mkdtempSync(join(tmpdir(), 'certgate-dirsrv-'));
  const [port] = await freePorts(1);
  for (const name of ['db', 'schema']) mkdirSync(join(folder, name));
  copyFileSync(join(DATA, '60kerberos.ldif'), join(folder, 'schema', '60kerberos.ldif'));
  writeFileSync(join(folder, 'schema', '61ipa.ldif'), IPA_SCHEMA);
  for (const name of ['certmap.conf', 'slapd-collations.conf']) {
    copyFileSync(join('/etc/dirsrv/config', name), join(folder, name));
  }
  writeFileSync(join(folder, 'dse.ldif'), configuration(folder, port));
  const server = daemon(
    findProgram('ns-slapd'),
    ['-D', folder, '-i', join(folder, 'pid'), '-d', LOG_ERRORS],
    '127.0.0.1',
    port,
  );
  await server.start();

  const url = `ldap://127.0.0.1:${port}`;
  const admin = ldapAdmin({ url }, MANAGER, passwordOf('manager'));
  const aci = `(targetattr!="userPassword")(version 3.0; acl "read"; allow (read,search,compare) userdn="ldap:///${READER}";)`;
  await admin.add(SUFFIX, { objectClass: 'domain', dc: 'example', aci });
  await admin.add(READER, { objectClass: 'person', cn: 'reader', sn: 'reader', userPassword: passwordOf('reader') });
  for (const ou of ['people', 'groups'])
    await admin.add(`ou=${ou},${SUFFIX}`, { objectClass: 'organizationalUnit', ou });
  const userDn = (name) => `uid=${name},ou=people,${SUFFIX}`;

  return {
    admin,
    suffix: SUFFIX,
    userDn,
    groupDn: (name) => `cn=${name},ou=groups,${SUFFIX}`,
    /** The body of a source for this directory. */
    settings: (overrides = {}) => ({
      type: 'ldap',
      preset: '389ds',
      url,
      bindDn: READER,
      bindPassword: passwordOf('reader'),
      userBaseDn: `ou=people,${SUFFIX}`,
      groupBaseDn: `ou=groups,${SUFFIX}`,
      ...overrides,
    }),
    /** As dsidm makes them. */
    addUser: (name, attributes = {}) =>
      admin.add(userDn(name), {
        objectClass: ['nsPerson', 'nsAccount', 'nsOrgPerson', 'posixAccount', 'extensibleObject'],
        uid: name,
        cn: name,
        displayName: name,
        uidNumber: '1000',
        gidNumber: '1000',
        homeDirectory: `/home/${name}`,
        userPassword: passwordOf(name),
        ...attributes,
      }),
    changeUser: (name, attributes) => admin.modify(userDn(name), 'replace', attributes),
    /** Changes cn=config. */
    configure: (attributes) => admin.modify('cn=config', 'replace', attributes),
    async destroy() {
      await server.stop();
      rmSync(folder, { recursive: true, force: true });
    },
  };
}
