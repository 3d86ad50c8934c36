// usage: tsx scripts/write-reference.ts
// Writes the pages of the manual that are made from the code. A test fails while they are stale.
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { loadConfig } from '../src/core/config/load.js';
import type { Hooks } from '../src/core/plugin/core.js';
import { openNode } from '../src/server/node.js';
import { referencePages } from './reference/pages.js';

/** Only an open node knows all of its routes. This one has a throwaway database, and listens on no port. */
async function hooksOfANode(): Promise<readonly Hooks[]> {
  const dataDir = mkdtempSync(join(tmpdir(), 'certgate-reference-'));
  try {
    const node = await openNode(loadConfig({ dataDir, logLevel: 'error' }, {}), 'serve');
    await node.stop();
    return node.core.hooks;
  } finally {
    rmSync(dataDir, { recursive: true, force: true });
  }
}

const root = fileURLToPath(new URL('..', import.meta.url));
for (const [page, text] of Object.entries(referencePages(root, await hooksOfANode()))) {
  writeFileSync(join(root, page), text);
  console.log(`Wrote ${page}`);
}
