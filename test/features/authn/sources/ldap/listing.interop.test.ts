import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { lacksSlapd, numberedUser, passwordOf, startSlapd } from '../../../../support/slapd.js';
import { directoryOf, failure, groupNames } from './directories.js';

const everyone = (count) => Array.from({ length: count }, (_, number) => numberedUser(number));

async function ownSlapd(options) {
  const slapd = await startSlapd(options);
  onTestFinished(slapd.destroy);
  return slapd;
}

async function expectEveryone(slapd, count) {
  const counts = [];
  const onProgress = ({ phase, count }) => phase === 'people' && counts.push(count);
  const { people } = await directoryOf(slapd).listPeople({ onProgress });
  expect(people.map(({ name }) => name).sort()).toEqual(everyone(count));
  expect(new Set(people.map((person) => groupNames(person).join()))).toEqual(new Set(['everyone']));
  expect(counts).toEqual(counts.toSorted((a, b) => a - b));
  expect(counts.at(-1)).toBe(count);
  return counts;
}

describe.skipIf(lacksSlapd())('listing OpenLDAP', () => {
  let slapd;
  beforeAll(async () => {
    slapd = await startSlapd({ users: 1500, sizeLimit: '500' });
  });
  afterAll(() => slapd?.destroy());

  it('reads 1,500 users under a limit of 500 that paging does not lift', async () => {
    await expectEveryone(slapd, 1500);
  });

  it('reads page by page where paging lifts the limit', async () => {
    const paged = await ownSlapd({ users: 1200, sizeLimit: 'size=100 size.prtotal=unlimited' });
    expect(await expectEveryone(paged, 1200)).toEqual([500, 1000, 1200]);
  });

  it.each(['size=7', 'size=50 size.pr=20', 'size=50 size.prtotal=disabled'])(
    'reads everyone under %s, in a number of searches that is linear',
    async (sizeLimit) => {
      const searches = await expectEveryone(await ownSlapd({ users: 200, sizeLimit }), 200);
      expect(searches.length).toBeLessThan((2 * 200) / Math.floor(Number(/\d+/.exec(sizeLimit)) / 2));
    },
  );

  it('finds more groups than the limit, at a login too', async () => {
    const small = await ownSlapd({ users: 1, sizeLimit: '5' });
    const [name] = everyone(1);
    for (let number = 0; number < 12; number++) await small.addGroup(`group${number}`, [name]);
    expect((await directoryOf(small).authenticate(name, passwordOf(name))).person.groups).toHaveLength(13);
    expect((await directoryOf(small).listPeople()).people[0].groups).toHaveLength(13);
  });

  it.each([
    ['is too low to split', { sizeLimit: '1' }],
    ['cannot be split, as entryUUID is hidden', { config: 'access to attrs=entryUUID by * none' }],
    ['cannot be split, as entryUUID is not searchable', { config: 'access to attrs=entryUUID by * =r' }],
  ])('fails rather than give a part when the limit %s', async (_, options) => {
    const limited = await ownSlapd({ users: 20, sizeLimit: '5', ...options });
    await expect(directoryOf(limited).listPeople()).rejects.toMatchObject(failure('unavailable', /size limit/));
  });

  it('fails when two people have one id', async () => {
    const shared = directoryOf(slapd, { idAttribute: 'objectClass', userFilter: '(uid=user0000*)' });
    await expect(shared.listPeople()).rejects.toMatchObject(failure('unavailable', /shares its objectClass/));
  });

  it('stops when cancelled', async () => {
    const stop = new AbortController();
    const listing = directoryOf(slapd).listPeople({ signal: stop.signal, onProgress: () => stop.abort() });
    await expect(listing).rejects.toMatchObject(failure('unavailable', /cancelled/));
  });

  it.each([false, true])('fails when the server dies halfway (StartTLS: %s)', async (startTls) => {
    let stopped;
    const directory = directoryOf(slapd, startTls ? { url: slapd.plainUrl, startTls } : {});
    const listing = directory.listPeople({ onProgress: () => (stopped ??= slapd.stop()) });
    await expect(listing).rejects.toMatchObject(failure('unavailable', /^cannot search/));
    await stopped;
    await slapd.start();
  });
});
