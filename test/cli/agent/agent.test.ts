import { existsSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { describe, expect, it, onTestFinished } from 'vitest';
import { readCertificates, toPem } from '../../../ca/index.js';
import { readPair } from '../../../src/cli/key-pair.js';
import { isListed, readCrlSet } from '../../../src/cli/published.js';
import { startCommand } from '../../support/command.js';
import { failing, useServer } from '../harness.js';

const world = useServer();
const own = (cli) => readPair({ cert: cli.saved('cert.pem'), key: cli.saved('key.pem') });
const served = (cli) => readPair({ cert: cli.saved('server.pem'), key: cli.saved('server-key.pem') }).leaf;
const crls = (cli) => readCrlSet(readFileSync(cli.saved('crls.pem')), readFileSync(cli.saved('ca.pem')));

function startAgent(cli, ...flags) {
  const agent = startCommand(['agent', ...flags], { env: cli.env });
  onTestFinished(() => void agent.child.kill('SIGKILL'));
  return agent;
}

it('keeps the bundle and the CRLs current, and reloads only after a change', async () => {
  const [cli, other] = [await world.machine('verifier'), await world.machine('other')];
  const { serial } = own(cli).leaf;
  const log = world.file('reloads', '');
  const round = async () => {
    await cli.ok(['agent', '--once', '--reload', `echo >> ${log}`]);
    return readFileSync(log).length;
  };
  writeFileSync(cli.saved('ca.pem'), toPem('CERTIFICATE', readCertificates(world.server.ca)[0]));
  expect([await round(), await round()]).toEqual([1, 1]);
  expect(readFileSync(cli.saved('ca.pem'), 'utf8')).toBe(world.server.ca);
  expect(isListed(own(other).leaf, crls(cli))).toBe(false);
  await world.admin.ok('identity suspend other');
  expect(await round()).toBe(2);
  expect(isListed(own(other).leaf, crls(cli))).toBe(true);
  expect(own(cli).leaf.serial).toBe(serial);
});

it('owes a reload until the command succeeds', async () => {
  const cli = await world.machine('reloader');
  const done = world.path('done');
  expect(await cli(['agent', '--once', '--reload', 'exit 7'])).toMatchObject(failing(1, /cannot reload.*exit code 7/));
  await cli.ok(['agent', '--once', '--reload', `touch ${done}`]);
  expect(existsSync(done)).toBe(true);
});

it('gets a server certificate, and another when its names change or it is revoked', async () => {
  const cli = await world.machine('nas');
  expect(await cli('agent --once --server')).toMatchObject(failing(1, /no dnsNames/));
  await world.admin.ok('identity update nas --dns-name a.example');
  await cli.ok('agent --once --server');
  const first = served(cli);
  await cli.ok('agent --once --server');
  expect(served(cli)).toMatchObject({ serial: first.serial, dnsNames: ['a.example'] });

  await world.admin.ok('identity update nas --dns-name b.example,a.example');
  await cli.ok('agent --once --server');
  expect(served(cli).dnsNames.toSorted()).toEqual(['a.example', 'b.example']);
  await world.admin.ok(`cert revoke ${served(cli).serial}`);
  expect((await cli.ok('agent --once --server')).stderr).toContain('as it was revoked');
  expect(isListed(served(cli), crls(cli))).toBe(false);
  expect(await cli(`agent --once --server-cert ${cli.saved('cert.pem')}`)).toMatchObject(failing(2, /two purposes/));
});

it('still fetches the CRLs once it is revoked, and says that it is', async () => {
  const cli = await world.machine('gone');
  await world.admin.ok('identity revoke gone');
  expect(await cli('agent --once')).toMatchObject(failing(4, /is revoked/));
  expect(isListed(own(cli).leaf, crls(cli))).toBe(true);
});

it('renews with a new key at two thirds of the life, and not before', async () => {
  const cli = await world.machine('due');
  const renewAsOf = async (daysAgo) => {
    world.server.advance(-daysAgo * 86_400_000);
    await cli.ok('cert renew').finally(() => world.server.advance(daysAgo * 86_400_000));
    return own(cli);
  };
  const young = await renewAsOf(18);
  await cli.ok('agent --once');
  expect(own(cli).leaf.serial).toBe(young.leaf.serial);
  const before = await renewAsOf(22);
  expect((await cli.ok('agent --once')).stderr).toMatch(/renewed .* as it was due/);
  expect(own(cli).key.equals(before.key)).toBe(false);
  expect((await cli.json('whoami')).credential.id).toBe(own(cli).leaf.serial);
});

it('backs off while it is suspended, then renews by its own timer, and stops cleanly', async () => {
  const cli = await world.machine('paused');
  await world.admin.ok('identity update paused --dns-name paused.example');
  await world.admin.ok('identity suspend paused');
  const agent = startAgent(cli, '--server', '--ttl', '3s');
  await agent.printed(/is suspended.*trying again in (0\.\d|1\.0) s.*trying again in (1\.\d|2\.0) s/s);
  expect(existsSync(cli.saved('server-key.pem'))).toBe(false);
  await world.admin.ok('identity resume paused');
  agent.child.kill('SIGHUP');
  await agent.printed(/renewed .*server\.pem with a new key, as there was none.*as it was due/s);
  agent.child.kill('SIGTERM');
  expect(await agent.ended).toMatchObject({ code: 0 });
  expect(served(cli).dnsNames).toEqual(['paused.example']);
});

it('does not start without a certificate', async () => {
  const cli = await world.machine('bare');
  rmSync(cli.saved('cert.pem'));
  expect(await cli('agent')).toMatchObject(failing(1, /cert\.pem cannot be read/));
});

describe('the systemd units', () => {
  it.each(['certgate', 'certgate-agent', 'certgate-gateway'])(
    '%s starts a command line that certgate understands',
    async (name) => {
      const unit = readFileSync(`deploy/systemd/${name}.service`, 'utf8');
      const [command, ...flags] = /^ExecStart=.* certgate (.*)$/m.exec(unit)[1].split(' ');
      const { stdout } = await world.admin.ok([command, '--help']);
      expect(stdout).toContain(`Usage: certgate ${command} `);
      for (const flag of flags.filter((word) => word.startsWith('--'))) expect(stdout).toContain(`${flag} <`);
      expect(unit).toMatch(/^KillMode=mixed$/m);
    },
  );
});
