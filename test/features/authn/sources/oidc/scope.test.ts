import { afterAll, beforeAll, beforeEach, expect, it } from 'vitest';
import { startOidc } from '../../../../support/oidc.js';
import { providerOf, REDIRECT, replying } from './providers.js';

let oidc;
const MAPPED = { groupMappings: [{ external: 'temps', group: 'temps' }], attributeMappings: { team: 'department' } };
const hidesAny = ({ groups, omittedAttributes }) => groups === undefined || omittedAttributes !== undefined;

beforeAll(async () => {
  oidc = await startOidc();
  oidc.addUser('temp', { groups: ['temps'], department: 'legal' });
  oidc.addUser('free', {});
});
beforeEach(() => {
  oidc.faults.clear();
  oidc.configure({ pushedRequests: false, echoScope: true, withheld: [] });
});
afterAll(() => oidc?.destroy());

/** `scope` is what the person types over the one in the address. */
async function inBrowser(sub, scope?, settings = MAPPED) {
  const provider = providerOf(oidc, settings);
  const { url, pending } = await provider.startCodeLogin(REDIRECT);
  const edited = new URL(url);
  if (scope) edited.searchParams.set('scope', scope);
  return (await provider.finishCodeLogin(pending, (await oidc.completeLogin(edited, sub)).searchParams)).person;
}

async function inTerminal(sub) {
  const provider = providerOf(oidc, MAPPED);
  const { userCode, pending } = await provider.startDeviceLogin();
  await oidc.completeDeviceLogin(userCode, sub);
  return (await provider.pollDeviceLogin(pending)).person;
}

it.each([true, false])('notices an edited scope that hides a mapped claim (echo: %s)', async (echoScope) => {
  oidc.configure({ echoScope });
  for (const scope of ['openid profile email', 'openid groups email']) {
    expect(await inBrowser('temp', scope)).toSatisfy(hidesAny);
  }
  expect((await inBrowser('temp', 'openid profile groups')).groups).toEqual([{ name: 'temps' }]);
});

it('notices in either flow that consent to a mapped claim was withheld', async () => {
  oidc.configure({ withheld: ['groups'], pushedRequests: true });
  expect(await inTerminal('temp')).toSatisfy(hidesAny);
  expect(await inBrowser('temp')).toSatisfy(hidesAny);
});

it('takes an absent claim for none when the whole scope was granted', async () => {
  expect((await inBrowser('free')).groups).toEqual([]);
});

it('takes it for none without an echo only if the person could not have narrowed the request', async () => {
  oidc.configure({ echoScope: false });
  expect(await inBrowser('free')).toSatisfy(hidesAny);
  expect((await inBrowser('free', undefined, { ...MAPPED, scopes: [] })).groups).toEqual([]);
  expect((await inTerminal('free')).groups).toEqual([]);
  oidc.configure({ pushedRequests: true });
  expect((await inBrowser('free')).groups).toEqual([]);
  expect((await inBrowser('temp', 'openid')).groups).toEqual([{ name: 'temps' }]);
});

it('goes on without pushing when the provider does not let this client push', async () => {
  oidc.configure({ pushedRequests: true, echoScope: false });
  oidc.faults.set('/request', replying(400, { error: 'unauthorized_client' }));
  expect((await inBrowser('temp')).groups).toEqual([{ name: 'temps' }]);
  expect(await inBrowser('temp', 'openid')).toSatisfy(hidesAny);
});
