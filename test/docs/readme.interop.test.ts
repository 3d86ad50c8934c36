import { test } from 'vitest';
import { lacks } from '../support/programs.js';
import { newReaderInCheckout } from './reader.js';

test.skipIf(lacks('bash'))("the README's commands print what it shows", { timeout: 240_000 }, async () => {
  const reader = await newReaderInCheckout();
  await reader.follow('README.md');
});
