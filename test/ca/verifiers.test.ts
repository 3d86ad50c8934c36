import { describe, expect, it } from 'vitest';
import { workshop } from './fixtures.js';
import { publish, VERIFY } from './published-files.js';

const tools = workshop();
const { run } = tools;

describe('verifiers whose clock is 30 s behind', () => {
  it('keep each certificate to its purpose, and end all under a revoked intermediate', async () => {
    await publish(tools, 'p256', 30_000);
    expect(run('openssl', `${VERIFY} -purpose sslserver good.pem`).text).toMatch(/certificate purpose/);
    expect(run('openssl', `${VERIFY} -purpose sslclient server.pem`).text).toMatch(/certificate purpose/);
    expect(run('openssl', `${VERIFY.replace('crls', 'ended')} good.pem`).text).toContain(
      '1 depth lookup: certificate revoked',
    );
  });
});
