import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { adminEnv } from '../support/command.js';
import { lacks } from '../support/programs.js';
import { sharedServer } from '../support/shared-server.js';
import { newReader } from './reader.js';

const server = sharedServer();
const withBash = test.skipIf(lacks('bash'));

const FENCE = '```';
const block = (info, ...lines) => [FENCE + info, ...lines, FENCE, ''].join('\n');

function follow(parts, { reader = newReader(), section = undefined } = {}) {
  const page = join(reader.dir, 'page.md');
  writeFileSync(page, parts.join('\n'));
  return reader.follow(page, { section });
}

withBash.each([
  ['other output', [block('sh', 'echo denied'), block('text', 'allowed')], /It printed:\ndenied/],
  ['a further line', [block('sh', 'echo a; echo b'), block('text', 'a')], /differs/],
  ['a missing line', [block('sh', 'echo a'), block('text', 'a', '…', 'b')], /differs/],
  ['a word in place of an id', [block('sh', 'echo none'), block('text', '0123456789abcdef')], /differs/],
  ['a failure in the middle of a block', [block('sh', 'false', 'true')], /exit codes/],
  ['a failure at the start of a pipe', [block('sh', 'false | cat')], /exit codes/],
  ['a success that should be a failure', [block('sh exit=3', 'true')], /exit codes/],
  ['a server that ends at once', [block('sh keeps-running', 'echo no'), block('text', 'ready')], /differs/],
  ['a misspelt mark', [block('sh exits=3', 'true')], /unknown mark/],
  ['a page without commands', [block('sh skip', 'true')], /has no commands/],
])('the reader objects to %s', (_, parts, message) => expect(follow(parts)).rejects.toThrow(message));

withBash('the reader types the id that was printed in place of the one that the page shows', async () => {
  const reader = newReader();
  const shown = '0123456789abcdef';
  await follow(
    [block('sh', 'echo id ffff0000ffff0000'), block('text', `id   ${shown}`), block('sh', `typed=${shown}`)],
    { reader },
  );
  expect((await reader.run('echo $typed')).output).toBe('ffff0000ffff0000\n');
});

withBash('the reader follows one section against a server that the test has prepared', async () => {
  await server.identity('laptop-7');
  const page = [
    '## Elsewhere',
    block('sh', 'false'),
    '## Stop the laptop',
    block(
      'sh exit=3',
      'certgate identity suspend laptop-7',
      'certgate access check --identity laptop-7 --volume v --permission read',
    ),
    block('text', '…', 'denied: IDENTITY_SUSPENDED'),
  ];
  await follow(page, { reader: newReader({ env: adminEnv(server) }), section: 'Stop the laptop' });
  expect(await server.admin.ok.get('/v1/identities/laptop-7')).toMatchObject({ state: 'SUSPENDED' });
});
