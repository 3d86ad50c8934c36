import fc from 'fast-check';

export const TABLES = ['t1', 't2', 't3'];
export const COLUMNS = ['id', 'a', 'b', 's'];

/** Policies and queries over tables of (id int, a int, b int, s text). */
export function generator(seed) {
  const numbers = fc.sample(fc.noBias(fc.nat(9999)), { seed, numRuns: 20_000 });
  let position = 0;
  let aliases = 0;
  const below = (limit) => numbers[position++ % numbers.length] % limit;
  const pick = (...choices) => choices[below(choices.length)];
  const either = (...choices) => pick(...choices)();
  const number = (names) => `${pick(...names)}.${pick('id', 'id', 'a', 'a', 'b')}`;

  function test(names) {
    return either(
      () => `${number(names)} ${pick('=', '<>', '<', '>=', '>')} ${below(5)}`,
      () => `${below(5)} <= ${number(names)}`,
      () => `${number(names)} IS ${pick('', 'NOT')} NULL`,
      () => `${number(names)} ${pick('', 'NOT')} IN (${below(5)}, ${below(5)}, ${below(5)})`,
      () => `${number(names)} BETWEEN ${below(2)} AND ${2 + below(6)}`,
      () => `${pick(...names)}.s ${pick("> 'v1'", "<> 'v2'", "LIKE '%1'")}`,
      () => `${pick(`gcd(${number(names)}, 6)`, `regexp_count(${pick(...names)}.s, '[12]')`)} = 1`,
      () => `coalesce(${number(names)}, 0) % 2 = ${below(2)}`,
      () => `(${test(names)} OR ${test(names)})`,
      () => `NOT (${test(names)} ${pick('AND', 'OR')} ${test(names)})`,
    );
  }

  /** Rows that belong to a row of `names`. The table may go by a name that an outer one has too. */
  function correlated(names) {
    const table = pick(...TABLES);
    const name = pick(`r${aliases++}`, table);
    const outer = names.filter((other) => other !== name);
    const key =
      outer.length === 0
        ? 'true'
        : either(
            () => `${number([name])} = ${number(outer)}`,
            () => `${number(outer)} ${pick('=', '<', '>=')} ${number([name])}`,
            () => `${number([name])} ${pick('= 1 +', 'BETWEEN 1 AND')} ${number(outer)}`,
            () => `${name}.s = ${pick(...outer)}.s`,
          );
    const other = `r${aliases++}`;
    const join = pick(
      '',
      '',
      `LEFT JOIN ${pick(...TABLES)} ${other} ON ${number([other])} = ${number([name])}`,
      `RIGHT JOIN ${pick(...TABLES)} ${other} USING (id)`,
    );
    return `FROM ${table} ${name} ${join} WHERE ${key}${pick('', ` AND ${test([name])}`)}`;
  }

  function condition(names, depth) {
    if (below(4) === 0) {
      return either(
        () => `(SELECT count(*) ${correlated(names)}) ${pick('=', '>')} ${below(2)}`,
        () => `${pick('', 'NOT')} EXISTS (SELECT ${correlated(names)})`,
      );
    }
    if (depth === 0 || below(4) > 0) return below(4) > 0 ? test(names) : `${test(names)} AND ${test(names)}`;
    return either(
      () => `${pick('', 'NOT')} EXISTS (${select(depth - 1, names)})`,
      () => `${number(names)} IN (SELECT a FROM (${select(depth - 1, names)}) q)`,
    );
  }

  function source(depth, outer, lateral, first = false) {
    // Now and then, the name of a table that is fenced further in.
    const name = outer.length + lateral.length === 0 && first && below(3) === 0 ? pick(...TABLES) : `r${aliases++}`;
    if (depth === 0 || below(4) > 0) return [name, `${pick('', '', 'public.')}${pick(...TABLES)} ${name}`];
    return [name, `${lateral.length > 0 ? 'LATERAL' : ''} (${query(depth - 1, [...outer, ...lateral])}) ${name}`];
  }

  /** Gives the same four columns as a table. */
  function select(depth, outer) {
    let [first, from] = source(depth, outer, [], true);
    const names = [first];
    for (let joins = pick(0, 0, 1, 1, 2); joins > 0; joins--) {
      const kind = pick('INNER', 'LEFT', 'LEFT', 'RIGHT', 'FULL');
      const [name, item] = source(depth, outer, kind === 'INNER' || kind === 'LEFT' ? names : []);
      const key = `${number(names)} = ${number([name])}`;
      names.push(name);
      from += ` ${kind} JOIN ${item} ON ${key}${below(2) ? ` AND ${test(names)}` : ''}`;
    }
    const where = below(5) > 0 ? `WHERE ${condition([...names, ...names, ...outer], depth)}` : '';
    const key = number(names);
    return either(
      () => `SELECT ${key} AS id, ${number(names)} AS a, ${number(names)} AS b, 'v1' AS s FROM ${from} ${where}`,
      () => `SELECT DISTINCT ${key} AS id, ${number(names)} AS a, 1 AS b, ${pick(...names)}.s FROM ${from} ${where}`,
      () => `SELECT ${key} AS id, count(*)::int AS a, 2 AS b, 'v2' AS s FROM ${from} ${where} GROUP BY 1`,
    );
  }

  function query(depth, outer = []) {
    const shadow = pick(...TABLES);
    return either(
      () => select(depth, outer),
      () => select(depth, outer),
      () => `(${select(depth, outer)}) ${pick('UNION', 'UNION ALL', 'EXCEPT')} (${select(depth, outer)})`,
      () => `WITH ${shadow} AS (${select(depth, outer)}) TABLE ${shadow} UNION ALL (${select(0, outer)})`,
    );
  }

  const filter = (table) => (below(5) > 0 ? { rowFilter: `${test([table])} OR ${test([table])}` } : {});
  return {
    query,
    columnPolicy: (table) => ({
      ...filter(table),
      ...pick({}, {}, {}, { deniedColumns: [pick('b', 's')] }, { allowedColumns: ['id', 'a', pick('b', 's')] }),
    }),
    maskPolicy: (table) => ({
      ...filter(table),
      masks: pick({ a: 'coalesce(b, 1)' }, { b: 'a % 2', s: "'v' || id % 3" }, { id: '2' }, { a: 'NULL::int' }),
    }),
  };
}
