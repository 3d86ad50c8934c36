import { afterEach, beforeAll, expect, test, vi } from 'vitest';
import { SYSTEM } from '../../../../src/core/callers/caller.js';
import { certificateCredential } from '../../../../src/core/callers/certificate-credential.js';
import { Visibility } from '../../../../src/core/callers/visibility.js';
import { accessChanges } from '../../../../src/features/authz/apply/access.js';
import { TimeLimit } from '../../../../src/features/authz/apply/time-limit.js';
import { createGrant } from '../../../../src/features/authz/grants/grants.js';
import { attachStatements } from '../../../support/documents.js';
import { unique } from '../../../support/server.js';
import { sharedServer } from '../../../support/shared-server.js';
import { aGroup, aVolume } from '../../../support/things.js';

const server = sharedServer();
const GRANTS = 20;
let lead;
let volumes;

beforeAll(async () => {
  lead = await server.identity(unique('lead'));
  await attachStatements(server.admin, { username: lead.name }, [
    { Effect: 'Allow', Action: ['iam:*AccessPolicy', 'authz:ReviewAccess'], Resource: '*' },
  ]);
  volumes = [];
  while (volumes.length < GRANTS) volumes.push(await aVolume(server));
});
afterEach(() => vi.restoreAllMocks());

const grantsTo = (subject) => volumes.map((target) => ({ subject, scope: 'volume', target, permissions: ['read'] }));

/** Makes the grants in a dry run, and gives `work` a function that previews them under a time limit. */
function withPreviewOf(grants, work) {
  const operation = async (unit, inSteps) => {
    const { entities, now } = unit;
    const steps = inSteps();
    for (const grant of grants) await steps.take(SYSTEM, (step) => createGrant(step, grant));
    const credential = certificateCredential(entities.certificates.get(lead.serial));
    const caller = { identityId: entities.identityNamed(lead.name).id, credential, address: null };
    return work((timeLimit = { isReached: false }) =>
      accessChanges(steps, new Visibility(entities, caller, now), timeLimit),
    );
  };
  return server.core.write(SYSTEM, operation, { dryRun: true });
}

/** A time limit that is reached when it has been asked this often. */
function reachedAfter(times) {
  let asked = 0;
  return {
    get isReached() {
      return ++asked > times;
    },
  };
}

test('a preview that runs out of time keeps what it has found, and says that it is not complete', async () => {
  await withPreviewOf(grantsTo({ identity: lead.name }), async (preview) => {
    const [whole, cut] = [await preview(), await preview(reachedAfter(GRANTS))];
    expect(whole.complete).toBe(true);
    expect(whole.changes).toHaveLength(GRANTS);
    expect(cut.complete).toBe(false);
    expect(cut.changes.length).toBeGreaterThan(0);
    expect(cut.changes.length).toBeLessThan(GRANTS);
    expect(whole.changes).toEqual(expect.arrayContaining(cut.changes));
  });
});

test('a dry run whose time ends during its preview still gives its plan', async () => {
  const body = { config: { accessPolicies: grantsTo({ identity: lead.name }) }, dryRun: true };
  const inTime = await lead.ok.post('/v1/apply', body);
  expect(inTime.access.complete).toBe(true);
  // The items ask with `requireTimeLeft`, and only the preview reads `isReached`.
  vi.spyOn(TimeLimit.prototype, 'requireTimeLeft').mockImplementation(() => {});
  vi.spyOn(TimeLimit.prototype, 'isReached', 'get').mockReturnValue(true);
  const late = await lead.ok.post('/v1/apply', body);
  expect(late).toEqual({ ...inTime, access: { changes: [], complete: false } });
});

test('a search that finds no pairs is stopped by the time limit too', async () => {
  await withPreviewOf(grantsTo({ group: await aGroup(server) }), async (preview) => {
    expect(await preview()).toEqual({ changes: [], complete: true });
    expect(await preview(reachedAfter(GRANTS / 2))).toEqual({ changes: [], complete: false });
  });
});

test('a search that finds no pairs lets other work run between its steps', async () => {
  await withPreviewOf(grantsTo({ group: await aGroup(server) }), async (preview) => {
    // Each step now seems to use up its time slice.
    let time = performance.now();
    const clock = vi.spyOn(performance, 'now').mockImplementation(() => (time += 10));
    let turns = 0;
    let next = setImmediate(function count() {
      turns++;
      next = setImmediate(count);
    });
    const result = await preview();
    clearImmediate(next);
    clock.mockRestore();
    expect(result).toEqual({ changes: [], complete: true });
    expect(turns).toBeGreaterThanOrEqual(GRANTS);
  });
});
