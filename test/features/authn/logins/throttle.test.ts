import { expect, test } from 'vitest';
import { unauthenticated, unavailable } from '../../../../src/core/errors/refusal.js';
import { fairQueue } from '../../../../src/features/authn/logins/fair-queue.js';
import { createThrottle } from '../../../../src/features/authn/logins/throttle.js';

function bench() {
  const state = { now: 1, waits: [] };
  const throttle = createThrottle(
    () => state.now,
    async (ms) => state.waits.push(ms),
  );
  const attempt = (username, network, error = undefined) =>
    throttle({ source: 'local', username, network }, async () => {
      if (error) throw error;
      return 'in';
    }).catch(({ code }) => code);
  const guess = (username, network) => attempt(username, network, unauthenticated('WRONG', ''));
  return { state, attempt, guess };
}

const times = (count, make) => Promise.all(Array.from({ length: count }, (_, at) => make(at)));

test('guesses sent together get five tries, under any spelling of the name', async () => {
  const { guess, attempt } = bench();
  const codes = await times(50, (at) => guess(at % 2 ? 'Straße' : 'STRASSE', 'a'));
  expect(codes.filter((code) => code === 'WRONG')).toHaveLength(5);
  expect(await attempt('strasse', 'a')).toBe('LOGIN_THROTTLED');
  expect([await attempt('strasse', 'b'), await attempt('other', 'a')]).toEqual(['in', 'in']);
});

test('an hour of guessing gets about one try a minute, whatever succeeds in between', async () => {
  const { state, guess, attempt } = bench();
  let tries = 0;
  for (; state.now < 3_600_000; state.now += 1000) {
    await attempt('ann', 'a');
    if ((await guess('ann', 'a')) === 'WRONG') tries++;
  }
  expect(tries).toBe(69);
});

test('right passwords and outages are never counted', async () => {
  const { attempt } = bench();
  await times(20, () => attempt('ann', 'a', unavailable('DOWN', '')));
  expect(new Set(await times(100, () => attempt('ann', 'a')))).toEqual(new Set(['in']));
});

test('guesses from many networks are spaced out, and do not touch a network that the person has used', async () => {
  const { state, guess, attempt } = bench();
  await attempt('ann', 'home');
  for (let at = 0; at < 30; at++) await guess('ann', `bot${at}`);
  expect(state.waits).toEqual([0, 2000, 4000, 6000, 8000]);
  expect(await attempt('ann', 'hotel')).toBe('in');
  expect(await times(30, (at) => guess('ann', `more${at}`))).toContain('LOGIN_THROTTLED');
  state.waits.length = 0;
  expect([await attempt('ann', 'home'), state.waits]).toEqual(['in', []]);
});

test('one network trying many names is spaced out', async () => {
  const { state, guess } = bench();
  for (let at = 0; at < 103; at++) await guess(`user${at}`, 'a');
  expect(state.waits).toEqual([0, 500, 1000]);
});

test('the queue runs few at once, serves askers in rotation, and turns away only the one who floods it', async () => {
  const queue = fairQueue(2);
  const order = [];
  let [running, most] = [0, 0];
  const ask = (asker) =>
    queue(asker, async () => {
      order.push(asker);
      most = Math.max(most, ++running);
      await new Promise(setImmediate);
      running--;
      if (order.length % 7 === 0) throw new Error('a failure frees its place too');
    }).catch(({ code }) => code);
  const flood = times(300, () => ask('flood'));
  await ask('person');
  expect((await flood).filter((code) => code === 'BUSY')).toHaveLength(300 - 2 - 256);
  expect([most, order.indexOf('person')]).toEqual([2, 3]);
});
