import { sql } from 'kysely';
import type { Actor } from '../../../core/callers/caller.js';
import type { ReplicatedTable } from '../../../core/db/replicated-table.js';
import { seal, unsealWith } from '../../../core/db/sealing.js';
import type { Core } from '../../../core/plugin/core.js';
import type { UnitOfWork } from '../../../core/writes/unit-of-work.js';
import { SEALED_COLUMNS, type SealedColumn } from './sealed-columns.js';

/** Few enough that a revocation hardly notices the wait for the revision lock. */
const ROWS_PER_WRITE = 200;

export interface Tally {
  resealed: number;
  /** The places of secrets that neither key opens. They were lost before, and are left as they are. */
  readonly unreadable: string[];
}

interface SealedRow {
  readonly key: string;
  readonly place: string;
  readonly sealed: string;
}

const camelCase = (column: string) => column.replace(/_([a-z])/g, (_, letter: string) => letter.toUpperCase());

async function rowsAfter(unit: UnitOfWork, { table, column, key = 'id', place }: SealedColumn, after: string) {
  const { rows } = await sql<SealedRow>`
    select ${sql.id(key)} as key, ${sql.id(column)} as sealed,
      ${place ? sql.raw(place) : sql`${`${table}/`} || ${sql.id(key)}`} as place
    from ${sql.id(table)} where ${sql.id(key)} > ${after} and ${sql.id(column)} is not null
    order by ${sql.id(key)} limit ${ROWS_PER_WRITE} for no key update
  `.execute(unit.tx);
  return rows;
}

/** What nodes hold in memory goes through the change log. All else is changed in the database alone. */
async function store(
  unit: UnitOfWork,
  { table, column, key = 'id' }: SealedColumn,
  replicated: ReplicatedTable | undefined,
  rows: readonly SealedRow[],
): Promise<void> {
  const field = camelCase(column);
  for (const row of rows) {
    const record = replicated && unit.current(replicated, row.key);
    if (record && field in record) unit.put(replicated, { ...record, [field]: row.sealed });
  }
  await sql`
    update ${sql.id(table)} stored set ${sql.id(column)} = changed.sealed
    from unnest(${rows.map((row) => row.key)}::text[], ${rows.map((row) => row.sealed)}::text[]) changed (key, sealed)
    where stored.${sql.id(key)} = changed.key
  `.execute(unit.tx);
}

/** Goes once through every sealed column, a few rows to a write, and reseals what the previous data key sealed. */
export async function resealAll(
  { write, keyring: { data } }: Core,
  actor: Actor,
  replicatedTables: readonly ReplicatedTable[],
): Promise<Tally> {
  const tally: Tally = { resealed: 0, unreadable: [] };

  /** Gives the key after which to go on, unless these were the last rows. */
  async function resealNext(unit: UnitOfWork, column: SealedColumn, after: string): Promise<string | undefined> {
    const rows = await rowsAfter(unit, column, after);
    const resealed: SealedRow[] = [];
    for (const row of rows.filter(({ place, sealed }) => !unsealWith(data.current, place, sealed))) {
      const secret = unsealWith(data.previous, row.place, row.sealed);
      if (secret) resealed.push({ ...row, sealed: seal(data, row.place, secret) });
      else tally.unreadable.push(row.place);
    }
    if (resealed.length > 0) {
      const replicated = replicatedTables.find(({ name }) => name === column.table);
      await store(unit, column, replicated, resealed);
      unit.audit('system:ReplaceDataKey', 'system', { step: 'reseal', table: column.table, rows: resealed.length });
      tally.resealed += resealed.length;
    }
    return rows.length === ROWS_PER_WRITE ? rows.at(-1)?.key : undefined;
  }

  for (const column of SEALED_COLUMNS) {
    for (let after: string | undefined = ''; after !== undefined; ) {
      const from: string = after;
      after = await write(actor, (unit) => resealNext(unit, column, from));
    }
  }
  return tally;
}
