import { randomBytes } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { loadConfig } from '../../../../../src/core/config/load.js';
import { openHsm } from '../../../../../src/features/pki/authority/hsm/hsm.js';
import { signerContract } from '../../../../ca/signer-contract.js';
import { createToken, lacksSoftHsm, PIN, tokenProcesses } from '../../../../support/softhsm.js';

let [token, hsm] = [];
const newId = () => randomBytes(6).toString('hex');
const open = (settings = {}, variables = {}) =>
  openHsm(loadConfig({ dataDir: 'unused', pkcs11TimeoutMs: 30_000, ...token.settings, ...settings }, variables));

function another(settings, variables = {}) {
  const opened = open(settings, variables);
  onTestFinished(opened.close);
  return opened;
}

describe.skipIf(lacksSoftHsm())('a key in SoftHSM', () => {
  beforeAll(() => {
    token = createToken();
    hsm = open();
  });
  afterAll(() => {
    hsm?.close();
    token?.destroy();
  });

  signerContract((curve) => hsm.generate(newId(), curve));

  it('only signs, was never extractable, and serves a node that was connected before it was made', async () => {
    const other = another({ pkcs11PinFile: undefined }, { CERTGATE_PKCS11_PIN: PIN });
    const id = newId();
    expect(await other.holds(id)).toBe(false);
    await hsm.generate(id, 'p256');
    const described = token.privateKeys()[`certgate ${id}`];
    expect(described).toMatch(/Usage: +sign\n/);
    expect(described).toContain('sensitive, always sensitive, never extractable, local');
    expect(await other.holds(id)).toBe(true);
    await hsm.destroy(id);
    expect(token.privateKeys()).not.toHaveProperty(`certgate ${id}`);
  });

  it.each([
    [{ pkcs11Token: 'other' }, 'the module has no token with that label'],
    [{ pkcs11Module: '/no/such/module.so' }, 'No such file'],
    [{ pkcs11PinFile: '/no/such/pin' }, '/no/such/pin cannot be read'],
    [{ pkcs11PinFile: undefined }, 'give it with CERTGATE_PKCS11_PIN or --pkcs11-pin-file'],
  ])('names the cause for %j', async (settings, cause) => {
    await expect(another(settings).probe()).rejects.toMatchObject({
      code: 'HSM_UNAVAILABLE',
      message: expect.stringContaining(cause),
    });
  });

  it('tries a wrong PIN once, and goes on when its file is mended', async () => {
    const pkcs11PinFile = `${token.settings.pkcs11PinFile}-2`;
    writeFileSync(pkcs11PinFile, 'wrong pin');
    const locked = another({ pkcs11PinFile });
    await expect(locked.probe()).rejects.toThrow('CKR_PIN_INCORRECT');
    const before = tokenProcesses();
    const again = expect(locked.probe()).rejects.toThrow('the same PIN is not tried again');
    expect(tokenProcesses().filter((pid) => !before.includes(pid))).toEqual([]);
    await again;
    writeFileSync(pkcs11PinFile, PIN);
    await locked.probe();
    expect(locked.outage()).toBeUndefined();
  });

  it.each([
    ['hangs', 'SIGSTOP', 'no answer within'],
    ['crashes', 'SIGKILL', 'the process for its module'],
  ])('is given up when its module %s, and is back after a probe', async (_, signal, cause) => {
    const before = tokenProcesses();
    const impatient = another({ pkcs11TimeoutMs: 3000 });
    const signer = await impatient.generate(newId(), 'p256');
    const [pid] = tokenProcesses().filter((candidate) => !before.includes(candidate));
    process.kill(pid, 'SIGSTOP');
    const probing = impatient.probe();
    process.kill(pid, signal);
    await expect(probing).rejects.toThrow(cause);
    await expect(signer.sign(Buffer.of(1))).rejects.toMatchObject({ code: 'HSM_UNAVAILABLE' });
    await impatient.probe();
    expect((await signer.sign(Buffer.of(1))).length).toBeGreaterThan(60);
  });
});
