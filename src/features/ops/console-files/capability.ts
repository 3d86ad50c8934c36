import { readdirSync, readFileSync } from 'node:fs';
import { extname } from 'node:path';
import { CONSOLE_PAGES } from '../../../api/console-pages.js';
import { PACKAGE_ROOT } from '../../../core/config/version.js';
import { found, unavailable } from '../../../core/errors/refusal.js';
import type { Capability } from '../../../core/plugin/core.js';
import { type Incoming, Reply, type Route } from '../../../core/plugin/route.js';

const BUILD = new URL('dist/console/', PACKAGE_ROOT);

const TYPES: Record<string, string> = {
  '.html': 'text/html; charset=utf-8',
  '.js': 'text/javascript; charset=utf-8',
  '.css': 'text/css; charset=utf-8',
  '.svg': 'image/svg+xml',
};

const PROTECTION = {
  'content-security-policy':
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
  'x-frame-options': 'DENY',
  'referrer-policy': 'same-origin',
  'cross-origin-opener-policy': 'same-origin',
  'cross-origin-resource-policy': 'same-origin',
};

/** An asset's name holds a hash of its content. */
const FOR_GOOD = { 'cache-control': 'public, max-age=31536000, immutable' };

function readBuild(): { page: Reply; assets: Map<string, Reply> } {
  const read = (file: string, more = {}) => {
    const type = TYPES[extname(file)] ?? 'application/octet-stream';
    return new Reply(200, readFileSync(new URL(file, BUILD)), { 'content-type': type, ...PROTECTION, ...more });
  };
  try {
    const names = readdirSync(new URL('assets', BUILD));
    return { page: read('index.html'), assets: new Map(names.map((name) => [name, read(`assets/${name}`, FOR_GOOD)])) };
  } catch (cause) {
    throw unavailable('CONSOLE_NOT_BUILT', 'the console has not been built; run make build', { cause });
  }
}

function fileRoutes(): Route[] {
  let build: ReturnType<typeof readBuild> | undefined;
  const serving = (path: string, pick: (files: NonNullable<typeof build>, request: Incoming) => Reply): Route => ({
    method: 'GET',
    path,
    summary: 'The web console',
    action: 'anonymous',
    listeners: ['public'],
    offline: true,
    unlisted: true,
    accept: (request) => ({
      answer() {
        build ??= readBuild();
        return pick(build, request);
      },
    }),
  });
  return [
    ...CONSOLE_PAGES.map((path) => serving(path, ({ page }) => page)),
    serving('/assets/{file}', ({ assets }, { params: { file = '' } }) => found(assets.get(file), 'file', file)),
  ];
}

export const consoleFiles: Capability = { open: ({ config }) => ({ routes: config.mtlsOnly ? [] : fileRoutes() }) };
