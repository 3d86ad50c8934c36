import { AndFilter, EqualityFilter, type Filter, FilterParser, OrFilter, PresenceFilter } from 'ldapts';
import { type LdapSettings, listOf } from '../../../../api/source-settings.js';
import { SourceError } from '../person.js';

const GROUP_CLASSES = ['groupOfNames', 'groupOfUniqueNames', 'posixGroup', 'groupOfURLs'];

const OPENLDAP = {
  userFilter: '(objectClass=inetOrgPerson)',
  nameAttribute: 'uid',
  idAttribute: 'entryUUID',
  groupFilter: `(|${GROUP_CLASSES.map((name) => `(objectClass=${name})`).join('')})`,
  memberAttributes: ['member', 'uniqueMember', 'memberUid'],
  /** Holds the name with its Kerberos realm, as which people also log in. */
  principalAttribute: undefined as string | undefined,
};

const PRESETS: Record<LdapSettings['preset'], typeof OPENLDAP> = {
  openldap: OPENLDAP,
  '389ds': {
    ...OPENLDAP,
    // dsidm makes people who are no inetOrgPerson.
    userFilter: '(|(objectClass=inetOrgPerson)(objectClass=nsPerson))',
    idAttribute: 'nsUniqueId',
  },
  freeipa: {
    // The copies under cn=compat have neither these classes nor the group's.
    userFilter: '(&(objectClass=person)(objectClass=krbPrincipalAux))',
    nameAttribute: 'uid',
    idAttribute: 'ipaUniqueID',
    groupFilter: '(objectClass=ipaUserGroup)',
    memberAttributes: ['member'],
    principalAttribute: 'krbPrincipalName',
  },
  'active-directory': {
    userFilter: '(&(objectCategory=person)(objectClass=user))',
    nameAttribute: 'sAMAccountName',
    idAttribute: 'objectGUID',
    groupFilter: '(objectClass=group)',
    memberAttributes: ['member'],
    principalAttribute: 'userPrincipalName',
  },
};

export function parseFilter(field: string, text: string): Filter {
  // ldapts takes each escaped byte for a character, which garbles the UTF-8 of RFC 4515 section 3.
  const decoded = text.replace(/(?:\\[89a-f][\da-f])+/gi, (run) =>
    Buffer.from(run.replaceAll('\\', ''), 'hex').toString(),
  );
  try {
    return FilterParser.parseString(decoded);
  } catch (error) {
    throw new SourceError('unavailable', `${field} is not an LDAP filter: ${(error as Error).message}`);
  }
}

export const allOf = (...filters: Filter[]): Filter => new AndFilter({ filters });
export const anyOf = (...filters: Filter[]): Filter => new OrFilter({ filters });
export const having = (attribute: string): Filter => new PresenceFilter({ attribute });
/** The value travels by itself, never inside a filter's text, so nothing in it is syntax. */
export const equal = (attribute: string, value: string | Buffer): Filter => new EqualityFilter({ attribute, value });

/** The settings, completed from their preset. */
export function withPreset(settings: LdapSettings) {
  const preset = PRESETS[settings.preset];
  return {
    activeDirectory: settings.preset === 'active-directory',
    userBases: listOf(settings.userBaseDn),
    userFilter: settings.userFilter ?? preset.userFilter,
    nameAttribute: settings.nameAttribute ?? preset.nameAttribute,
    principalAttribute: preset.principalAttribute,
    idAttribute: settings.idAttribute ?? preset.idAttribute,
    attributeMappings: settings.attributeMappings,
    groupBases: listOf(settings.groupBaseDn),
    groupFilter: settings.groupFilter ?? preset.groupFilter,
    groupNameAttribute: settings.groupNameAttribute ?? 'cn',
    memberAttributes: (settings.memberAttributes ?? preset.memberAttributes).map((name) => name.toLowerCase()),
  };
}

/** Where a directory keeps its people and groups. */
export function layoutOf(settings: LdapSettings) {
  const whole = withPreset(settings);
  return {
    ...whole,
    userFilter: allOf(parseFilter('userFilter', whole.userFilter), having(whole.nameAttribute)),
    groupFilter: parseFilter('groupFilter', whole.groupFilter),
  };
}

export type Layout = ReturnType<typeof layoutOf>;
