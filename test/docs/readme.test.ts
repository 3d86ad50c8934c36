import { test } from 'vitest';
import { newReaderInCheckout } from './reader.js';

test("the README's commands print what it shows", { timeout: 240_000 }, async () => {
  const reader = await newReaderInCheckout();
  await reader.follow('README.md');
});
