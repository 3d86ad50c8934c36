import pg from 'pg';
import { describeTable, rewriteSelect, SESSION_SETTINGS } from '../src/sdk/sql/index.js';
import { startPostgres } from '../test/support/postgres.js';
import { atMost, median, type Result } from './result.js';

const ROWS = 1_000_000;
const FILTER = "region = 'APAC'";
const TARGET = 1.5;

const SETUP = `
  CREATE TABLE orders AS SELECT n AS id, (ARRAY['APAC', 'EMEA', 'AMER', 'LATAM'])[n % 4 + 1] AS region,
    n % 1000 AS amount, md5(n::text) AS note FROM generate_series(1, ${ROWS}) n;
  ALTER TABLE orders ADD PRIMARY KEY (id);
  CREATE ROLE reader; GRANT SELECT ON orders TO reader;
  ALTER TABLE orders ENABLE ROW LEVEL SECURITY; CREATE POLICY apac ON orders USING (${FILTER})`;

/** Every fourth key passes the filter. */
const keyOf = (round: number) => 4 * (1 + ((round * 7919) % (ROWS / 4)));

const CASES = [
  {
    name: 'SQL: filtered scan of a million rows, against row-level security',
    rounds: 21,
    query: () => 'SELECT count(*), sum(amount) FROM public.orders',
    plan: /Seq Scan/,
  },
  {
    name: 'SQL: lookup by an indexed key, against row-level security',
    rounds: 2001,
    query: (round: number) => `SELECT * FROM public.orders WHERE id = ${keyOf(round)}`,
    plan: /Index Scan using orders_pkey/,
  },
];

/** One round trip on loopback: the database parses, plans and runs the query. The rewriting is not timed. */
async function timed(client: pg.Client, sql: string, times: number[]): Promise<string> {
  const start = performance.now();
  const { rows } = await client.query(sql);
  times.push(performance.now() - start);
  return JSON.stringify(rows);
}

async function measure(owner: pg.Client, reader: pg.Client, each: (typeof CASES)[number]): Promise<Result> {
  const table = await describeTable(owner, { schema: 'public', table: 'orders' });
  const decide = () => ({ decision: 'ALLOW', rowFilter: FILTER }) as const;
  const pairs: [string, string][] = [];
  for (let round = 0; round < each.rounds; round++) {
    const sql = each.query(round);
    pairs.push([(await rewriteSelect(sql, { catalog: 'bench', describe: () => table, decide })).sql, sql]);
  }
  const plan = JSON.stringify((await owner.query(`EXPLAIN ${pairs[0]?.[0]}`)).rows);
  if (!each.plan.test(plan)) throw new Error(`${each.name}: unexpected plan ${plan}`);

  const ourTimes: number[] = [];
  const peerTimes: number[] = [];
  for (const [round, [fenced, plain]] of pairs.entries()) {
    const sides = [() => timed(owner, fenced, ourTimes), () => timed(reader, plain, peerTimes)];
    const answers = new Set<string>();
    for (const side of round % 2 === 0 ? sides : sides.toReversed()) answers.add(await side());
    if (answers.size !== 1 || answers.has('[]')) throw new Error(`${each.name}: wrong answers ${[...answers]}`);
  }
  const [ours, peer] = [median(ourTimes), median(peerTimes)];
  return atMost(TARGET, each.name, 'ms', ours, peer);
}

/** `ratio` is our time over the peer's, and must be at most `target`. */
export async function run(): Promise<Result[]> {
  const postgres = await startPostgres({ fsync: 'off' });
  const [owner, reader] = [new pg.Client(postgres.url), new pg.Client(postgres.url)];
  try {
    await Promise.all([owner.connect(), reader.connect()]);
    await owner.query(SETUP);
    await owner.query('VACUUM ANALYZE orders');
    await owner.query(`BEGIN READ ONLY; ${SESSION_SETTINGS}`);
    await reader.query(`BEGIN READ ONLY; ${SESSION_SETTINGS}; SET LOCAL ROLE reader`);
    const results: Result[] = [];
    for (const each of CASES) results.push(await measure(owner, reader, each));
    return results;
  } finally {
    await Promise.allSettled([owner.end(), reader.end()]);
    await postgres.destroy();
  }
}
