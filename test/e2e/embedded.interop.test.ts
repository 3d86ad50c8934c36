import { rmSync } from 'node:fs';
import { it, onTestFinished } from 'vitest';
import { spawnServer } from '../support/command.js';
import { lacks } from '../support/programs.js';
import { playWithCurl } from './curl-story.js';

it.skipIf(lacks('openssl', 'curl'))(
  'plays the story with nothing but openssl and curl',
  async () => {
    const server = await spawnServer();
    onTestFinished(async () => {
      await server.stop();
      rmSync(server.dataDir, { recursive: true });
    });
    await playWithCurl(server);
  },
  120_000,
);
