import { execFile } from 'node:child_process';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { describe, expect, it } from 'vitest';
import { adminEnv, MAIN } from '../../../support/command.js';
import { findProgram, lacks } from '../../../support/programs.js';
import { stsCommands } from './commands.js';

const { server, folder, run, whoami, file } = stsCommands();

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
