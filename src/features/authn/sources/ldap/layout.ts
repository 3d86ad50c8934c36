import { AndFilter, type Filter, FilterParser, PresenceFilter } from 'ldapts';
import type { LdapSettings } from '../../../../api/source-settings.js';
import { SourceError } from '../person.js';

const PRESETS = {
  openldap: {
    userFilter: '(objectClass=inetOrgPerson)',
    nameAttribute: 'uid',
    idAttribute: 'entryUUID',
    groupFilter: '(|(objectClass=groupOfNames)(objectClass=groupOfUniqueNames)(objectClass=posixGroup))',
    memberAttributes: ['member', 'uniqueMember', 'memberUid'],
  },
  'active-directory': {
    userFilter: '(&(objectCategory=person)(objectClass=user))',
    nameAttribute: 'sAMAccountName',
    idAttribute: 'objectGUID',
    groupFilter: '(objectClass=group)',
    memberAttributes: ['member'],
  },
} as const;

function parseFilter(field: string, text: string): Filter {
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

/** Where a directory keeps its people and groups: the settings, completed from their preset. */
export function layoutOf(settings: LdapSettings) {
  const preset = PRESETS[settings.preset];
  const nameAttribute = settings.nameAttribute ?? preset.nameAttribute;
  const memberAttributes = (settings.memberAttributes ?? preset.memberAttributes).map((name) => name.toLowerCase());
  return {
    activeDirectory: settings.preset === 'active-directory',
    userBaseDn: settings.userBaseDn,
    userFilter: allOf(
      parseFilter('userFilter', settings.userFilter ?? preset.userFilter),
      new PresenceFilter({ attribute: nameAttribute }),
    ),
    nameAttribute,
    idAttribute: settings.idAttribute ?? preset.idAttribute,
    attributeMappings: settings.attributeMappings,
    groupBaseDn: settings.groupBaseDn,
    groupFilter: parseFilter('groupFilter', settings.groupFilter ?? preset.groupFilter),
    groupNameAttribute: settings.groupNameAttribute ?? 'cn',
    /** The attributes that list members by DN. */
    memberDnAttributes: memberAttributes.filter((name) => name !== 'memberuid'),
    usesMemberUid: memberAttributes.includes('memberuid'),
  };
}

export type Layout = ReturnType<typeof layoutOf>;
