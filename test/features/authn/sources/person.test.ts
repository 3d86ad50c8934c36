import { describe, expect, it } from 'vitest';
import { groupKeys, matching } from '../../../../src/features/authn/sources/group-keys.js';
import { SourceError } from '../../../../src/features/authn/sources/person.js';

const matches = (external, group) => matching([{ external }], groupKeys([group])).length === 1;

describe('group mappings', () => {
  const group = { name: 'R&D, Zürich', dn: 'CN=R&D\\, Zürich,OU=Groups,DC=example,DC=org' };

  it.each([
    'R&D, Zürich',
    'r&d,  zu\u0308rich',
    'cn=r&d\\2c z\\c3\\bcrich,ou=groups,dc=example,dc=org',
    ' cn = "R&D, Zürich" ; ou = Groups , dc=example, dc=org ',
    '2.5.4.3=R&D\\, Zürich,organizationalUnitName=Groups,OID.0.9.2342.19200300.100.1.25=example,dc=org',
  ])('match a directory group written as %s', (external) => expect(matches(external, group)).toBe(true));

  it.each([
    'R&D',
    'R&D, Zurich',
    'cn=R&D\\, Zürich',
    'cn=R&D\\, Zürich,ou=other,dc=example,dc=org',
    'cn=R&D\\, Zürich\\,ou=Groups,dc=example,dc=org',
    'cn=R&D\\, Zürich+ou=Groups,dc=example,dc=org',
  ])('do not match it as %s', (external) => expect(matches(external, group)).toBe(false));

  it('ignore the order within a relative name', () => {
    expect(matches('ou=b+cn=a,dc=org', { name: 'a', dn: 'cn=a+ou=b,dc=org' })).toBe(true);
  });

  it("do not match a group that is named after another's DN", () => {
    const impostor = { name: 'cn=admins,dc=org', dn: 'cn=cn\\=admins\\,dc\\=org,ou=self-service,dc=org' };
    expect(matches('cn=admins,dc=org', impostor)).toBe(false);
  });

  it("match a provider's group only letter for letter", () => {
    expect(['admins', 'Admins'].map((name) => matches('admins', { name }))).toEqual([true, false]);
    expect(matches('team=a', { name: 'team=a' })).toBe(true);
  });

  it('are given once each, in their own order', () => {
    const mappings = [{ external: 'b' }, { external: 'c' }, { external: 'a' }, { external: 'b', role: 'viewer' }];
    const found = matching(mappings, groupKeys([{ name: 'a' }, { name: 'b' }, { name: 'a' }]));
    expect(found).toEqual([mappings[0], mappings[2], mappings[3]]);
  });
});

it("keeps a source's control characters out of an error", () => {
  expect(new SourceError('unavailable', 'a\r\nb\u001b[2Jc\u202ed').message).toBe('a b [2Jc d');
});
