import { execFile } from 'node:child_process';
import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { adminEnv, certgate, MAIN, scratchDir } from '../../../support/command.js';
import { allow, outcome } from '../../../support/keys.js';
import { findProgram, lacks } from '../../../support/programs.js';
import { startServer } from '../../../support/server.js';

const folder = scratchDir();
let server;

beforeAll(async () => {
  server = await startServer();
  await server.identity('reader', { kind: 'service' });
});

afterAll(async () => {
  await server?.stop();
  rmSync(folder, { recursive: true, force: true });
});

const run = (...args) => certgate(args, { env: adminEnv(server) });
const json = async (...args) => JSON.parse((await run(...args, '--json')).stdout);
const whoami = (authorization) => outcome(server.withAuthorization(authorization).get('/v1/whoami'));

function file(name, content) {
  writeFileSync(join(folder, name), content);
  return join(folder, name);
}

describe('the command', () => {
  it('makes, disables, lists and deletes an access key', async () => {
    const { accessKeyId, token, expiresAt, createdAt } = await json(
      'access-key',
      'create',
      'reader',
      '--expires',
      '2d',
    );
    expect((Date.parse(expiresAt) - Date.parse(createdAt)) / 86_400_000).toBeCloseTo(2, 1);
    expect(await whoami(`Token ${token}`)).toBe('200');
    await run('access-key', 'disable', accessKeyId);
    expect((await run('access-key', 'list', 'reader')).stdout).toMatch(new RegExp(`${accessKeyId} +reader +disabled`));
    await run('access-key', 'delete', accessKeyId);
    expect(await whoami(`Token ${token}`)).toBe('401 ACCESS_KEY_UNKNOWN');
  });

  it('assumes a role under a policy file as Windows saves it, and ends that', async () => {
    const text = `\uFEFF${JSON.stringify(allow('volume:Read'), null, 2).replaceAll('\n', '\r\n')}`;
    const policy = file('policy.json', Buffer.from(text, 'utf16le'));
    const session = await json('sts', 'assume-role', 'reader', '--duration', '15m', '--policy', policy);
    expect(session).toMatchObject({ identity: 'reader', heldBy: 'admin', narrowed: true });
    expect(await whoami(`Bearer ${session.sessionToken}`)).toBe('200');
    await run('sts', 'end', session.accessKeyId);
    expect(await whoami(`Bearer ${session.sessionToken}`)).toBe('401 ACCESS_KEY_UNKNOWN');
  });
});

describe.skipIf(lacks('aws'))("Debian's aws", () => {
  async function aws(variables, ...args) {
    const env = {
      HOME: folder,
      AWS_EC2_METADATA_DISABLED: 'true',
      AWS_DEFAULT_REGION: 'us-east-1',
      AWS_CA_BUNDLE: join(server.dataDir, 'ca.pem'),
      ...variables,
    };
    const endpoint = ['--endpoint-url', `${server.urls.public}/sts`];
    return JSON.parse((await promisify(execFile)(findProgram('aws'), [...endpoint, 'sts', ...args], { env })).stdout);
  }

  it('assumes a role and calls GetCallerIdentity as it', async () => {
    const { stdout } = await run('access-key', 'create', '--format', 'env');
    const exported = Object.fromEntries([...stdout.matchAll(/^export (\w+)=(.*)$/gm)].map((match) => match.slice(1)));
    const role = ['--role-arn', 'arn:aws:iam::000000000000:role/reader', '--role-session-name', 'nightly'];
    const { Credentials } = await aws(exported, 'assume-role', ...role);
    const temporary = {
      AWS_ACCESS_KEY_ID: Credentials.AccessKeyId,
      AWS_SECRET_ACCESS_KEY: Credentials.SecretAccessKey,
      AWS_SESSION_TOKEN: Credentials.SessionToken,
    };
    const { Arn } = await aws(temporary, 'get-caller-identity');
    expect(Arn).toBe('arn:aws:sts::000000000000:assumed-role/reader/nightly');
    expect(await whoami(`Bearer ${Credentials.SessionToken}`)).toBe('401 SESSION_TOKEN_INVALID');
  });

  it('fetches credentials from the command as a credential_process', async () => {
    const command = `"${process.execPath}" "${MAIN}" sts assume-role reader --session-name fetched --format process`;
    const AWS_CONFIG_FILE = file('config', `[default]\ncredential_process = ${command}\n`);
    const { Arn } = await aws({ ...adminEnv(server), AWS_CONFIG_FILE }, 'get-caller-identity');
    expect(Arn).toMatch(/assumed-role\/reader\/fetched$/);
    const { items } = await server.admin.ok.get('/admin/api/sts/sessions');
    expect(items.at(-1)).toMatchObject({ sessionName: 'fetched', bearer: false });
  });
});
