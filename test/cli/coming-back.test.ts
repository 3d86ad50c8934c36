import { existsSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { createCsr, generateKey } from '../../ca/index.js';
import { readPair, savePair, tlsIdentity } from '../../src/cli/key-pair.js';
import { failing, useServer } from './harness.js';

const DAY = 86_400_000;
const world = useServer();
const own = (cli) => readPair({ cert: cli.saved('cert.pem'), key: cli.saved('key.pem') });
const enroll = (cli, name, ...flags) => cli(['enroll', name, '--ca-fingerprint', world.fingerprint, ...flags]);
const revoke = (cli, reason) => world.admin.ok(`cert revoke ${own(cli).leaf.serial} --reason ${reason}`);
const keyShown = async (name) => (await world.admin.json(`identity reenrollments ${name}`)).items.map(({ key }) => key);

/** Runs the command that the machine printed for the manager. */
const approveAsTold = ({ stderr }) =>
  world.admin.ok(/certgate (identity approve \S+ --fingerprint \w+)/.exec(stderr)[1]);

async function expire(cli) {
  const [machine, key] = [world.server.withCertificate(tlsIdentity(own(cli))), generateKey()];
  const csr = await createCsr(key, 'any');
  const { certificate, chain } = await world.server.later(-31 * DAY, () =>
    machine.ok.post('/v1/certificates/renew', { csr }),
  );
  savePair({ cert: cli.saved('cert.pem'), key: cli.saved('key.pem') }, key, certificate + chain);
}

describe('enroll', () => {
  it('leads a reinstalled machine back under its name', async () => {
    const [old, reinstalled] = [await world.machine('web-1'), world.newcomer()];
    expect(await enroll(reinstalled, 'web-1')).toMatchObject(failing(1, /is taken.*--reenroll/));
    await approveAsTold(await enroll(reinstalled, 'web-1', '--reenroll'));
    expect((await enroll(reinstalled, 'web-1', '--reenroll')).stdout).toContain('web-1 is ACTIVE');
    expect((await reinstalled.json('whoami')).name).toBe('web-1');
    expect(await old('whoami')).toMatchObject(failing(4, /is revoked.*--reenroll/));
  });

  it.each([
    ['revoked', (cli) => revoke(cli, 'unspecified'), /is revoked.*--reenroll/],
    [
      'renewed-and-revoked',
      (cli) => cli.ok('cert renew').then(() => revoke(cli, 'unspecified')),
      /is revoked.*--reenroll/,
    ],
    ['compromised', (cli) => revoke(cli, 'keyCompromise'), /revoked as compromised.*--reenroll/s],
    ['expired', expire, /has expired.*--reenroll/],
  ])('says that a certificate is %s, and its advice works', async (name, end, advice) => {
    const cli = await world.machine(name);
    await end(cli);
    expect(await enroll(cli, name)).toMatchObject(failing(4, advice));
    await approveAsTold(await enroll(cli, name, '--reenroll'));
    expect((await enroll(cli, name, '--reenroll')).code).toBe(0);
    expect((await cli.json('whoami')).name).toBe(name);
  });

  it('takes a token that is bound to an identity which a manager created', async () => {
    await world.admin.ok('identity create planned');
    const [cli, { token }] = [world.newcomer(), await world.admin.json('token create --identity planned')];
    expect((await enroll(cli, 'planned', '--token', token)).stdout).toContain('planned is ACTIVE');
  });
});

describe('the agent asks to re-enrol by itself, and carries on once approved', () => {
  it.each([
    ['revoked', (cli) => revoke(cli, 'unspecified'), 'revoked'],
    ['expired', expire, 'earlier'],
    ['compromised', (cli) => revoke(cli, 'keyCompromise'), 'new'],
  ])('when its certificate is %s', async (cause, end, shownKey) => {
    const name = `agent-${cause}`;
    const cli = await world.machine(name);
    await end(cli);
    const before = own(cli);
    const waiting = await cli('agent --once');
    expect(waiting).toMatchObject(failing(4, /has asked to re-enrol/));
    await cli('agent --once');
    expect(await keyShown(name), 'one request, however often it asks').toEqual([shownKey]);
    expect(own(cli).leaf.serial, 'its files meanwhile').toBe(before.leaf.serial);

    await approveAsTold(waiting);
    const reloaded = world.path('reloaded');
    expect((await cli.ok(['agent', '--once', '--reload', `touch ${reloaded}`])).stderr).toContain('re-enrolled');
    expect(existsSync(reloaded)).toBe(true);
    expect(own(cli).key.equals(before.key), 'the key is kept').toBe(cause !== 'compromised');
    expect(existsSync(cli.saved('key.pem.next'))).toBe(false);
    expect((await cli.json('whoami')).name).toBe(name);
  });

  it('but not while it is only suspended', async () => {
    const cli = await world.machine('agent-paused');
    await world.admin.ok('identity suspend agent-paused');
    expect(await cli('agent --once')).toMatchObject(failing(4, /is suspended/));
    expect(await keyShown('agent-paused')).toEqual([]);
  });
});
