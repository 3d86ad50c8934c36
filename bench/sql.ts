import pg from 'pg';
import {
  describeTable,
  type RewriteOptions,
  rewriteSelect,
  SESSION_SETTINGS,
  type TableDescription,
} from '../src/sdk/sql/index.js';
import { startPostgres } from '../test/support/postgres.js';
import { atMost, median, type Result } from './result.js';

const ROWS = 1_000_000;
const FILTER = "region = 'APAC'";
const [CARTS, ITEMS] = [20_000, 100_000];

const TABLES = ['orders', 'carts', 'items'];

/** A quarter of each table passes the filter: CARTS and ITEMS count those rows. */
const SETUP = `
  CREATE TABLE orders AS SELECT n AS id, (ARRAY['APAC', 'EMEA', 'AMER', 'LATAM'])[n % 4 + 1] AS region,
    n % 1000 AS amount, md5(n::text) AS note FROM generate_series(1, ${ROWS}) n;
  ALTER TABLE orders ADD PRIMARY KEY (id);
  CREATE TABLE carts AS SELECT id, region FROM orders WHERE id <= ${4 * CARTS};
  CREATE TABLE items AS SELECT id, region, 1 + (id - 1) % ${4 * CARTS} AS cart, amount FROM orders WHERE id <= ${4 * ITEMS};
  ALTER TABLE carts ADD PRIMARY KEY (id); CREATE INDEX items_cart ON items (cart);
  CREATE ROLE reader; GRANT SELECT ON ${TABLES} TO reader;
  ${TABLES.map((table) => `ALTER TABLE ${table} ENABLE ROW LEVEL SECURITY; CREATE POLICY apac ON ${table} USING (${FILTER});`).join('')}`;

/** Every fourth key passes the filter. */
const keyOf = (round: number) => 4 * (1 + ((round * 7919) % (ROWS / 4)));

const CASES = [
  {
    name: 'SQL: filtered scan of a million rows, against row-level security',
    rounds: 21,
    query: () => 'SELECT count(*), sum(amount) FROM public.orders',
    plan: /Seq Scan/,
    target: 1.5,
  },
  {
    name: 'SQL: lookup by an indexed key, against row-level security',
    rounds: 2001,
    query: (round: number) => `SELECT * FROM public.orders WHERE id = ${keyOf(round)}`,
    plan: /Index Scan using orders_pkey/,
    target: 1.5,
  },
  {
    name: 'SQL: correlated count over 20,000 and 100,000 rows, against row-level security',
    rounds: 7,
    query: () =>
      `SELECT count(*) FROM public.carts c WHERE (SELECT count(*) FROM public.items i WHERE i.cart = c.id) = 5`,
    plan: /items_cart/,
    target: 2,
  },
  {
    name: 'SQL: correlated EXISTS over all of those rows, against row-level security',
    rounds: 11,
    query: () => `SELECT count(*) FROM public.carts c WHERE EXISTS (SELECT FROM public.items i WHERE i.cart = c.id)`,
    plan: /Hash/,
    target: 2,
  },
  {
    name: 'SQL: correlated EXISTS for 100 of those rows, against row-level security',
    rounds: 101,
    query: () => `SELECT count(*) FROM public.carts c
      WHERE c.id <= 400 AND EXISTS (SELECT FROM public.items i WHERE i.cart = c.id)`,
    plan: /items_cart/,
    target: 2,
  },
  {
    name: 'SQL: the largest item of each cart, by LATERAL, against row-level security',
    rounds: 7,
    query: () => `SELECT sum(top.amount) FROM public.carts c,
      LATERAL (SELECT amount FROM public.items WHERE cart = c.id ORDER BY amount DESC LIMIT 1) top`,
    plan: /items_cart/,
    target: 2,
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
  const tables = new Map<string, TableDescription | undefined>();
  for (const table of TABLES) tables.set(table, await describeTable(owner, { schema: 'public', table }));
  const options: RewriteOptions = {
    catalog: 'bench',
    describe: ({ table }) => tables.get(table),
    decide: () => ({ decision: 'ALLOW', rowFilter: FILTER }),
    estimateCost: async (sql) =>
      (await owner.query(`EXPLAIN (FORMAT JSON) ${sql}`)).rows[0]['QUERY PLAN'][0].Plan['Total Cost'],
  };
  const pairs: [string, string][] = [];
  for (let round = 0; round < each.rounds; round++) {
    const sql = each.query(round);
    pairs.push([(await rewriteSelect(sql, options)).sql, sql]);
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
  return atMost(each.target, each.name, 'ms', ours, peer);
}

/** `ratio` is our time over the peer's, and must be at most `target`. */
export async function run(): Promise<Result[]> {
  const postgres = await startPostgres({ fsync: 'off' });
  const [owner, reader] = [new pg.Client(postgres.url), new pg.Client(postgres.url)];
  try {
    await Promise.all([owner.connect(), reader.connect()]);
    await owner.query(SETUP);
    await owner.query(`VACUUM ANALYZE ${TABLES}`);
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
