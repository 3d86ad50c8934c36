import { expect, onTestFinished, test, vi } from 'vitest';
import { choosePassphrase } from '../../src/cli/local/passphrase.js';

async function choose(passphrase) {
  const said = vi.spyOn(process.stderr, 'write').mockImplementation(() => true);
  onTestFinished(() => {
    said.mockRestore();
    vi.unstubAllEnvs();
  });
  vi.stubEnv('PASSPHRASE', passphrase);
  const chosen = await choosePassphrase({
    what: 'passphrase',
    file: undefined,
    flag: '--file',
    variable: 'PASSPHRASE',
  });
  return { chosen, warned: said.mock.calls.some(([text]) => text.includes('invisible')) };
}

test.each([
  ['caf\u00e9 horse battery', false],
  ['pasted\u00a0from a page', true],
  ['\u001b[1mfrom a terminal', true],
])('the new passphrase %j is taken as it is, with a warning: %s', async (chosen, warned) => {
  expect(await choose(chosen)).toEqual({ chosen, warned });
});

test('a short one is refused', async () => {
  await expect(choose('short')).rejects.toThrow('at least 12 characters');
});
