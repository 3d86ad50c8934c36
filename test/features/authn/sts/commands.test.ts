import { describe, expect, it } from 'vitest';
import { allow } from '../../../support/keys.js';
import { stsCommands } from './commands.js';

const { run, json, whoami, file } = stsCommands();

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
