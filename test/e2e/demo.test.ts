import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { expect, it } from 'vitest';

it('plays the story by the command line, as `make demo` does', { timeout: 300_000 }, async () => {
  const { stdout } = await promisify(execFile)('examples/demo.sh');
  expect(stdout).toMatch(/node-1 is PENDING_APPROVAL.*allowed: GRANTED.*IDENTITY_REVOKED.*records are sound/s);
});
