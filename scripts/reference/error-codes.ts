// Finds the error codes where they are raised, so that no list of them has to be kept.
import type { ESTree } from 'vite';
import * as refusals from '../../src/core/errors/refusal.js';
import { problemOf } from '../../src/core/plugin/problems.js';
import { SqlError, type SqlErrorCode } from '../../src/sdk/sql/error.js';
import { type Call, type Definition, type Module, nameOf, readModule, type Source, textsOf, VARIES } from './syntax.js';

export interface ErrorCode {
  readonly name: string;
  readonly statuses: readonly number[];
  /** Those that are written in the source, in the order of the sources. */
  readonly details: readonly string[];
}

/** A function or a class that makes an error, with the places of its arguments. */
interface Raiser {
  readonly codeAt: number;
  readonly detailAt: number;
  /** For one that writes the detail itself. */
  readonly ownDetail?: string | undefined;
  status(code: string, call: Call): number | undefined;
}

interface Use {
  readonly code: string;
  readonly status: number | undefined;
  readonly detail: string;
}

const CODE = new RegExp(`^(?=.*[A-Z])[A-Z0-9_${VARIES}]{3,}$`);

const statusOfKind = (kind: string | undefined) =>
  problemOf(new refusals.Refusal(kind as refusals.RefusalKind, '', '')).status;
const codeFirst = (status: number | undefined): Raiser => ({ codeAt: 0, detailAt: 1, status: () => status });

/** The helpers that are named after a kind of refusal, and the errors that the server turns into refusals. */
function basicRaisers(): Map<string, Raiser> {
  const kinds = Object.keys(refusals).filter((name) => statusOfKind(name) !== undefined);
  return new Map<string, Raiser>([
    ...kinds.map((kind) => [kind, codeFirst(statusOfKind(kind))] as const),
    ['Refusal', { codeAt: 1, detailAt: 2, status: (_, { args }) => statusOfKind(textsOf(args[0])[0]) }],
    ['problem', { codeAt: 1, detailAt: 2, status: (_, { args }) => Number(textsOf(args[0])[0]) || undefined }],
    ['CaError', codeFirst(400)],
    ['SigV4Error', codeFirst(401)],
    ['StorageRequestError', codeFirst(403)],
    ['SourceError', { codeAt: 2, detailAt: 1, status: () => 403 }],
    [
      'SqlError',
      { codeAt: 0, detailAt: 1, status: (code) => statusOfKind(new SqlError(code as SqlErrorCode, '').kind) },
    ],
  ]);
}

/** A definition raises errors too if it is another name for a raiser, or hands one of its parameters on as the code. */
function wrapperOf({ value, parameters, calls }: Definition, raisers: Map<string, Raiser>): Raiser | undefined {
  if (value.type === 'Identifier') return raisers.get(value.name);
  const parameterAt = (node: ESTree.Node | undefined) => (nameOf(node) ? parameters.indexOf(nameOf(node)) : -1);
  for (const call of calls) {
    const inner = raisers.get(call.callee);
    const codeAt = inner ? parameterAt(call.args[inner.codeAt]) : -1;
    if (!inner || codeAt < 0) continue;
    const detail = call.args[inner.detailAt];
    const status = (code: string) => inner.status(code, call);
    return { codeAt, detailAt: parameterAt(detail), ownDetail: textsOf(detail)[0] ?? inner.ownDetail, status };
  }
  return undefined;
}

function raisersIn(modules: readonly Module[]): Map<string, Raiser> {
  const raisers = basicRaisers();
  const definitions = modules.flatMap((module) => module.definitions);
  for (let known = 0; known < raisers.size; ) {
    known = raisers.size;
    for (const definition of definitions) {
      const wrapper = raisers.has(definition.name) ? undefined : wrapperOf(definition, raisers);
      if (wrapper) raisers.set(definition.name, wrapper);
    }
  }
  return raisers;
}

const valueNamed = ({ definitions }: Module, name: string, before: number) =>
  definitions.findLast((definition) => definition.name === name && definition.value.start < before)?.value;

/** For `refuse(fault, `… ${DETAILS[fault]}`)`: each key of the table is a code. */
function codesInTable(module: Module, { start }: Call, code: string, detail: ESTree.Node | undefined): string[][] {
  const parts = detail?.type === 'TemplateLiteral' ? detail.expressions : [];
  const lookUp = parts.find(
    (part) => part.type === 'MemberExpression' && part.computed && nameOf(part.property) === code,
  );
  const table = lookUp?.type === 'MemberExpression' ? valueNamed(module, nameOf(lookUp.object), start) : undefined;
  if (table?.type !== 'ObjectExpression') return [];
  return table.properties.flatMap((entry) => {
    if (entry.type !== 'Property') return [];
    const fill = (part: ESTree.Node) => (part === lookUp && textsOf(entry.value)[0]) || VARIES;
    return [[nameOf(entry.key), ...textsOf(detail, fill)]];
  });
}

function usesIn(module: Module, call: Call, raisers: Map<string, Raiser>): Use[] {
  // The codes of a class that is not known here are still listed, without a status.
  const raiser = raisers.get(call.callee) ?? (call.callee.endsWith('Error') ? codeFirst(undefined) : undefined);
  if (call.callee === 'found') return usesOfFound(call);
  if (!raiser) return [];
  const [code, given] = [call.args[raiser.codeAt], call.args[raiser.detailAt]];
  const detail = valueNamed(module, nameOf(given), call.start) ?? given;
  const pairs = nameOf(code)
    ? codesInTable(module, call, nameOf(code), detail)
    : textsOf(code).map((name) => [name, ...textsOf(detail)]);
  return pairs.flatMap(([name = '', text = raiser.ownDetail ?? '']) =>
    CODE.test(name) ? [{ code: name, status: raiser.status(name, call), detail: text }] : [],
  );
}

/** `found` makes its code from a noun, so it is asked. */
function usesOfFound({ args }: Call): Use[] {
  return textsOf(args[1]).flatMap((what) => {
    try {
      return refusals.found<Use[]>(undefined, what, VARIES);
    } catch (error) {
      const { code, status, detail } = problemOf(error);
      return [{ code, status, detail }];
    }
  });
}

export function errorCodesIn(sources: readonly Source[]): ErrorCode[] {
  const modules = sources.map(readModule);
  const raisers = raisersIn(modules);
  const uses = modules.flatMap((module) => module.calls.flatMap((call) => usesIn(module, call, raisers)));
  return [...new Set(uses.map(({ code }) => code))].sort().map((name) => {
    const own = uses.filter(({ code }) => code === name);
    const statuses = new Set(own.flatMap(({ status }) => status ?? []));
    const details = new Set(own.map(({ detail }) => detail).filter((detail) => /[a-z]{4}/.test(detail)));
    return { name, statuses: [...statuses].sort(), details: [...details] };
  });
}
