import type { Command } from 'commander';
import type { QueryResult } from '../../api/catalogs.js';
import { CliError, EXIT } from '../exit.js';
import { readTextFile } from '../files.js';
import { type Columns, printCsv, printTable, remark, say } from '../output.js';
import { withSession } from '../session.js';
import { count } from '../values.js';

interface QueryOptions {
  readonly file?: string;
  readonly catalog?: string;
  readonly maxRows?: number;
  readonly csv?: boolean;
}

type Row = QueryResult['rows'][number];

const URL_VARIABLE = 'CERTGATE_CATALOG_URL';

/** Headings are the keys of an object, so one that repeats, or that is a number and would move, gets its position. */
function columnsOf(names: readonly string[], forNull: string): Columns<Row> {
  const headings = new Map<string, (row: Row) => unknown>();
  for (const [at, name] of names.entries()) {
    let heading = name;
    while (headings.has(heading) || /^\d+$/.test(heading)) heading += `_${at + 1}`;
    headings.set(heading, (row) => row[at] ?? forNull);
  }
  return Object.fromEntries(headings);
}

function queryCommand(program: Command): void {
  program
    .command('sql [QUERY]')
    .description('run one SELECT in a catalog, under your row filters, column rules and masks')
    .option('--file <FILE>', 'read the query from a file, or from standard input for -')
    .option('--catalog <NAME>', 'needed only if there are several, and the query names none')
    .option('--max-rows <N>', "a row limit below the server's", count)
    .option('--csv', 'print CSV')
    .action(
      withSession(async (session, query: string | undefined, { file, catalog, maxRows, csv }: QueryOptions) => {
        const sql = file === undefined ? query : query === undefined && readTextFile(file);
        if (!sql) throw new CliError('give either a query or a --file that holds one', EXIT.usage);
        const result = await session.client.runQuery({ sql, catalog, maxRows });
        session.show(result, ({ columns, rows }) =>
          csv ? printCsv(rows, columnsOf(columns, '')) : printTable(rows, columnsOf(columns, 'NULL')),
        );
        if (result.truncated) remark(`The row limit was hit: only the first ${result.rows.length} are shown.`);
      }),
    );
}

function catalogCommands(catalog: Command): void {
  catalog
    .command('put <NAME> [URL]')
    .alias('add')
    .description(`register a database, or change its URL; keep a password out of sight with --file or ${URL_VARIABLE}`)
    .option('--file <FILE>', 'read the URL from a file, or from standard input for -')
    .action(
      withSession(async (session, name: string, given: string | undefined, { file }: { file?: string }) => {
        if (given && file) throw new CliError('give a URL or --file, not both', EXIT.usage);
        const url = file ? readTextFile(file) : (given ?? process.env[URL_VARIABLE]);
        if (!url) throw new CliError(`give a URL, a --file that holds one, or ${URL_VARIABLE}`, EXIT.usage);
        session.show(await session.client.putCatalog({ name, url }), () =>
          say(`Registered "${name}". Policies name its tables ${name}.SCHEMA.TABLE.`),
        );
      }),
    );
  catalog
    .command('list')
    .description('list catalogs')
    .action(
      withSession((session) =>
        session.list(
          (cursor) => session.client.listCatalogs({ cursor }),
          { NAME: (row) => row.name, UPDATED: (row) => row.updatedAt },
          'There are no catalogs. Register one with `certgate catalog put`.',
        ),
      ),
    );
  catalog
    .command('delete <NAME>')
    .description('forget a catalog; its database is not touched')
    .action(
      withSession(async (session, name: string) => {
        await session.client.deleteCatalog({ name });
        session.show({ name }, () => say(`Deleted "${name}".`));
      }),
    );
}

export function sqlCommands(program: Command): void {
  queryCommand(program);
  catalogCommands(program.command('catalog').description('register the PostgreSQL databases that sql reads'));
}
