import { PagedResultsControl, PresenceFilter } from 'ldapts';
import { expect, it } from 'vitest';
import { textsOf } from '../../../../../src/features/authn/sources/ldap/entry.js';
import { searcher } from '../../../../../src/features/authn/sources/ldap/search.js';
import { failure } from './directories.js';

// Answers that Windows gives, and that neither slapd nor Samba can be made to give.

const entry = (name, attributes = {}) => ({
  name,
  attributes: Object.entries(attributes).map(([type, values]) => ({
    type,
    parsedBuffers: values.map((value) => Buffer.from(value)),
  })),
});
const more = (cookie) => [new PagedResultsControl({ value: { size: 0, cookie: Buffer.from(cookie) } })];
const members = (from, to) => Array.from({ length: to - from }, (_, at) => `cn=${from + at}`);

function search(answers, asked = []) {
  const connection = {
    async search({ attributes, controls }) {
      asked.push(`${attributes} ${controls[0]?.value.cookie ?? ''}`.trim());
      return { status: 0, errorMessage: '', searchEntries: [], searchReferences: [], ...answers.shift() };
    },
  };
  const query = { bases: ['dc=org'], filter: new PresenceFilter({ attribute: 'cn' }), attributes: ['member'] };
  return searcher(connection, { preset: 'active-directory', ignoreReferrals: false })(query);
}

const firstRange = { searchEntries: [entry('cn=g', { member: [], 'member;range=0-1499': members(0, 1500) })] };

it('reads a group that comes in ranges', async () => {
  const asked = [];
  const second = { searchEntries: [entry('cn=g', { 'member;range=1500-2999': members(1500, 3000) })] };
  const last = { searchEntries: [entry('cn=g', { 'member;range=3000-*': members(3000, 3200) })] };
  const [group] = await search([firstRange, second, last], asked);
  expect(textsOf(group, 'member')).toEqual(members(0, 3200));
  expect(asked).toEqual(['member', 'member;range=1500-*', 'member;range=3000-*']);
});

it.each([
  ['is missing', { searchEntries: [entry('cn=g')] }],
  ['comes again', firstRange],
  ['is refused', { status: 51 }],
])('fails when a range %s', async (_, answer) => {
  await expect(search([firstRange, answer])).rejects.toMatchObject(failure('unavailable', /cannot read all of cn=g/));
});

it('reads on after an empty page', async () => {
  const asked = [];
  const pages = [
    { searchEntries: [entry('cn=a')], controls: more('1') },
    { controls: more('2') },
    { searchEntries: [entry('cn=b')], controls: more('') },
  ];
  expect((await search(pages, asked)).map(({ dn }) => dn)).toEqual(['cn=a', 'cn=b']);
  expect(asked).toEqual(['member', 'member 1', 'member 2']);
});

it.each([3, 4, 11, 51])('fails when a later page ends with result %i', async (status) => {
  const pages = [{ searchEntries: [entry('cn=a'), entry('cn=b')], controls: more('1') }, { status }];
  await expect(search(pages)).rejects.toMatchObject(failure('unavailable', /cannot read all/));
});

it('fails at a referral to a child domain', async () => {
  const answer = { searchReferences: [{ uris: ['ldap://child.example.org/DC=child,DC=example,DC=org'] }] };
  await expect(search([answer])).rejects.toMatchObject(failure('unavailable', /DC=child/));
});
