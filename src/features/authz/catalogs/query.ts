import { isDeepStrictEqual } from 'node:util';
import type { Query, QueryResult } from '../../../api/catalogs.js';
import { actingAs, admit, authorize, contextOf } from '../../../core/callers/authorize.js';
import type { Actor, Caller } from '../../../core/callers/caller.js';
import { conflict, Refusal } from '../../../core/errors/refusal.js';
import type { Core } from '../../../core/plugin/core.js';
import type { UnitOfWork } from '../../../core/writes/unit-of-work.js';
import { decideAction } from '../../../policy/decide/data-access.js';
import { attachedPolicyIds, statementsOf } from '../../../policy/decide/evaluator.js';
import type { DocumentStatement } from '../../../policy/documents/compile.js';
import { reachesCatalog } from '../../../policy/documents/resources.js';
import type { Entities } from '../../../policy/model/entities.js';
import { runSelect, type SelectResult, SqlError, type TableDecision } from '../../../sdk/sql/index.js';
import { catalogNamed, catalogResource } from './catalogs.js';
import { chooseCatalog } from './choose.js';
import type { Pools } from './pools.js';

export interface QueryCall {
  readonly caller: Caller;
  readonly actor: Actor;
  readonly body: Query;
  readonly now: number;
}

const SELECT = 'data:select';

/** Decides tables for one query, and remembers what it said. */
function tableDecider({ replica, decided }: Core, { caller, now }: QueryCall) {
  const { credential, identityId } = caller;
  const context = contextOf(caller);
  const given = new Map<string, TableDecision>();
  const ask = (entities: Entities, resource: string) => {
    const identity = admit(entities, caller, now);
    const request = { action: SELECT, resource, context, sessionPolicy: credential.sessionPolicy };
    const decision = decideAction(entities, identity, request, now);
    return { subject: identity.name, decision, table: { decision: decision.decision, ...decision.restriction } };
  };
  return {
    decide(resource: string): TableDecision {
      const { subject, decision, table } = ask(replica.entities, resource);
      decided({ time: now, askedBy: identityId, subject, action: SELECT, resource, decision });
      given.set(resource, table);
      return table;
    },
    stillHolds: (entities: Entities) =>
      [...given].every(([resource, table]) => isDeepStrictEqual(table, ask(entities, resource).table)),
  };
}

/** Whether both the identity and its session policy have an Allow that may cover some table of the catalog. */
function hasGrantIn(entities: Entities, { caller, now }: QueryCall, catalog: string): boolean {
  const grants = ({ effect, coversAction, parts }: DocumentStatement) =>
    effect === 'allow' &&
    coversAction(SELECT) &&
    (parts.notResource || parts.resources.some((pattern) => reachesCatalog(pattern, catalog)));
  const policyIds = attachedPolicyIds(entities, admit(entities, caller, now));
  const attached = policyIds.flatMap((id) => entities.policies.get(id) ?? []).flatMap(statementsOf);
  return attached.some(grants) && (caller.credential.sessionPolicy?.some(grants) ?? true);
}

function refusalOf(error: unknown): Refusal {
  if (error instanceof Refusal) return error;
  if (!(error instanceof SqlError)) throw error;
  const { kind, code, message, cause } = error;
  return cause instanceof Refusal ? cause : new Refusal(kind, code, message, { cause });
}

function refusalMeanwhile(
  unit: UnitOfWork,
  actor: Actor,
  stillHolds: (entities: Entities) => boolean,
): Refusal | undefined {
  try {
    unit.actAs(actor);
    if (stillHolds(unit.entities)) return undefined;
    return conflict('ACCESS_CHANGED', 'your access to a table changed while the query ran; send it again');
  } catch (error) {
    return refusalOf(error);
  }
}

function audit(
  unit: UnitOfWork,
  catalog: string,
  details: Record<string, unknown>,
  outcome: SelectResult | Refusal,
): void {
  const failed = outcome instanceof Refusal;
  const ending = failed ? { code: outcome.code } : { rows: outcome.rows.length, truncated: outcome.truncated };
  unit.audit('self:Query', catalogResource(catalog), { ...details, ...ending });
  const entry = unit.entries.at(-1);
  if (entry && failed) entry.outcome = 'denied';
}

/**
 * Neither rows nor the database's error leave before the audit record is stored, with the caller's rights rechecked.
 */
export async function runQuery(core: Core, pools: Pools, call: QueryCall): Promise<QueryResult> {
  const { config, replica, write, log } = core;
  const { caller, body, now } = call;
  const { decide, stillHolds } = tableDecider(core, call);
  let { actor } = call;
  let catalog = '*';
  let tables: readonly string[] = [];
  let outcome: SelectResult | Refusal;
  try {
    const name = await chooseCatalog(replica.entities, body);
    const pool = pools.of(catalogNamed(replica.entities, name));
    catalog = name;
    // The route has not seen a catalog that only the query names.
    const permit = { action: 'self:Query', resource: catalogResource(name) } as const;
    actor = actingAs(caller, () => permit);
    authorize(replica.entities, caller, permit, now);
    const needsTable = !hasGrantIn(replica.entities, call, name);
    const maxRows = Math.min(body.maxRows ?? config.sqlMaxRows, config.sqlMaxRows);
    const limits = { maxRows, timeoutMs: config.sqlTimeoutMs, maxBytes: config.sqlMaxBytes };
    outcome = await runSelect(pool, body.sql, { catalog, decide, needsTable, ...limits });
    tables = outcome.tables;
  } catch (error) {
    if (error instanceof SqlError) tables = error.tables;
    outcome = refusalOf(error);
    if (outcome.kind === 'unavailable') log.warn({ catalog, cause: String(outcome.extra.cause) }, 'a catalog is down');
  }

  const record = (unit: UnitOfWork) => {
    const final = refusalMeanwhile(unit, actor, stillHolds) ?? outcome;
    audit(unit, catalog, { sql: body.sql, tables }, final);
    return final;
  };
  // The query has run, so it is recorded even if its caller has since lost every right.
  const final = await write({ type: 'caller', caller, recheck() {} }, record, { shared: true });
  if (final instanceof Refusal) throw final;
  return { columns: final.columns, rows: final.rows, truncated: final.truncated };
}
