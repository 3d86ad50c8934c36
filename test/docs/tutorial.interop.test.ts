import { test } from 'vitest';
import { lacks } from '../support/programs.js';
import { newReaderInCheckout } from './reader.js';

test.skipIf(lacks('bash', 'curl'))("the tutorial's commands print what it shows", { timeout: 300_000 }, async () => {
  const reader = await newReaderInCheckout();
  await reader.follow('docs/tutorial.md');
});
