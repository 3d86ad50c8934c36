import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Hooks } from '../../src/core/plugin/core.js';
import type { Route } from '../../src/core/plugin/route.js';
import { listenersOf } from '../../src/core/plugin/route-table.js';
import { API_ACTIONS, SELF_ACTIONS } from '../../src/policy/model/actions.js';
import { BUILT_IN_ROLES, STORAGE_SERVICE, SUPER_ADMIN } from '../../src/policy/model/roles.js';
import { listFiles } from '../imports/read.js';
import { type ErrorCode, errorCodesIn } from './error-codes.js';

/** The folders that can refuse a request, the most general first. The command, the console and the clients cannot. */
const SERVER_SIDE =
  'src/core src/server src/features/registry src/features src/gateway src/sdk/sql src/api src/policy ca';
/** Its codes are those of its callers. */
const REFUSAL_HELPERS = 'src/core/errors/refusal.ts';
const MOST_DETAILS = 3;

const code = (text: string) => `\`${text}\``;
const plain = (text: string) => text.replace(/\s+/g, ' ').replace(/[\\|*<[]/g, '\\$&');

/** Sorted and unpadded, so that adding an item changes one line. */
function table(headings: string[], rows: string[][]): string {
  const line = (cells: string[]) => `| ${cells.join(' | ')} |`;
  const sortKey = (row: string[]) => row.join(' ').replaceAll('`', '');
  const sorted = rows.toSorted((a, b) => (sortKey(a) < sortKey(b) ? -1 : 1));
  return [line(headings), line(headings.map(() => '---')), ...sorted.map(line)].join('\n');
}

function page(title: string, ...paragraphs: string[]): string {
  return `${[`# ${title}`, '<!-- `make docs` writes this page from the code. Do not edit it. -->', ...paragraphs].join('\n\n')}\n`;
}

/** Routes that differ only in their method share a line. */
function routeRows(routes: readonly Route[]): string[][] {
  const rows = new Map<string, { path: string; methods: string[]; rest: string[] }>();
  for (const route of routes) {
    const { path, method, action, selfAction, summary } = route;
    const needs = action === 'anonymous' ? 'none' : [action, selfAction ?? []].flat().map(code).join(' or ');
    const rest = [needs, listenersOf(route, { mtlsOnly: false }).join(', '), plain(summary)];
    const key = [path, ...rest].join(' ');
    rows.set(key, { path, methods: [...(rows.get(key)?.methods ?? []), method], rest });
  }
  return [...rows.values()].map(({ path, methods, rest }) => [code(path), methods.sort().join(', '), ...rest]);
}

function routesPage(routes: readonly Route[]): string {
  return page(
    'Routes',
    'These are all the routes that a node serves. [The HTTP API](api.md) has the conventions that they share, and a running server gives the schema of each request and reply at `/openapi.json`.',
    'The caller needs the [action](actions.md) that is shown. Where there are two, the `self:` one is enough for a call about the caller. Some requests need a further action, as a check about someone else does. A route that needs none either is open to all or checks a proof of its own, such as a password or an ACME signature.',
    'Each route under `/admin/api/` is also served under `/admin/`, where `access-keys` may be written `keys`. [IAM routes](iam.md#routes) says why.',
    table(['Path', 'Method', 'Action', 'Listeners', 'Does'], routeRows(routes)),
  );
}

function actionsPage(routes: readonly Route[]): string {
  const roles = [...BUILT_IN_ROLES.values(), STORAGE_SERVICE].filter(({ id }) => id !== SUPER_ADMIN);
  const rolesWith = (action: string) =>
    roles
      .filter(({ actions }) => actions.some((other) => other === action))
      .map(({ id }) => id)
      .sort()
      .join(', ');
  const pathsOf = (action: string) => {
    const paths = routes.filter((route) => [route.action, route.selfAction].some((one) => one === action));
    return [...new Set(paths.map(({ path }) => code(path)))].sort().join(', ');
  };
  return page(
    'Actions',
    "An action is a permission to do one thing in certgate's API. [Roles](../explanation/concepts.md#roles) and [policy documents](policy-documents.md) give actions, and each [route](routes.md) requires one. An action with no path here is required by some requests to a route, in addition to that route's own.",
    '## Actions that must be given',
    'A super_admin has all of these.',
    table(
      ['Action', 'Other roles that have it', 'Paths'],
      API_ACTIONS.map((action) => [code(action), rolesWith(action), pathsOf(action)]),
    ),
    '## Actions that every identity has for itself',
    table(
      ['Action', 'A Deny can take it away', 'Paths'],
      Object.entries(SELF_ACTIONS).map(([action, { deniable }]) => [
        code(action),
        deniable ? 'yes' : 'no',
        pathsOf(action),
      ]),
    ),
  );
}

function detailsCell(details: readonly string[]): string {
  if (details.length === 0) return '_It names the cause._';
  const more = details.length > MOST_DETAILS ? ['_and others_'] : [];
  return [...details.slice(0, MOST_DETAILS).map(plain), ...more].join('<br>');
}

function errorCodesPage(codes: readonly ErrorCode[]): string {
  return page(
    'Error codes',
    'When certgate refuses a request, the [reply](api.md#errors) has a `code` and a `detail`. Programs can rely on the code. The detail is for people, and its wording may change. On this page `…` stands for a part that varies.',
    'ACME, the STS query API and forward auth give some codes another status, as their protocols require. A denied access check is not an error: its reply is 200, with a [reason](../explanation/concepts.md#volumes-and-access).',
    table(
      ['Code', 'Status', 'Details'],
      codes.map(({ name, statuses, details }) => [code(name), statuses.join(', '), detailsCell(details)]),
    ),
  );
}

/** The text of each generated page, by its path from `root`. `hooks` are those of an open node. */
export function referencePages(root: string, hooks: readonly Hooks[]): Record<string, string> {
  const routes = hooks.flatMap((hook) => hook.routes ?? []).filter(({ unlisted }) => !unlisted);
  const all = listFiles(root)
    .filter((file) => file.endsWith('.ts') && file !== REFUSAL_HELPERS)
    .sort();
  const files = new Set(
    SERVER_SIDE.split(' ').flatMap((folder) => all.filter((file) => file.startsWith(`${folder}/`))),
  );
  const sources = [...files].map((file) => ({ file, text: readFileSync(join(root, file), 'utf8') }));
  return {
    'docs/reference/routes.md': routesPage(routes),
    'docs/reference/actions.md': actionsPage(routes),
    'docs/reference/error-codes.md': errorCodesPage(errorCodesIn(sources)),
  };
}
