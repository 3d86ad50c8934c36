import * as builtIn from './built-ins.js';

// What a query may call by name. scripts/sql-built-ins.ts has the rule that picks it from PostgreSQL's catalog.

export const words = (text: string): ReadonlySet<string> => new Set(text.split(/\s+/).filter(Boolean));

/** These compute from their arguments and the clock alone: none reads a table, a file or a setting by name. */
export const SCALAR_FUNCTIONS = words(builtIn.SCALAR);

/** Not for filters and masks: asking often enough would show every row, or average the noise away. */
export const VOLATILE_FUNCTIONS = words(builtIn.VOLATILE);

export const AGGREGATES = words(builtIn.AGGREGATE);
export const WINDOW_FUNCTIONS = words(builtIn.WINDOW);

/** Functions that give rows, with the names of their columns. One without any has a column named after its alias. */
export const ROW_FUNCTIONS: ReadonlyMap<string, readonly string[]> = new Map(
  Array.from(words(builtIn.SET_RETURNING), (entry) => {
    const [name = '', columns] = entry.split(':');
    return [name, columns?.split(',') ?? []];
  }),
);

/** No reg* type, since casting to one reads the system catalogs, and no table's row type, which shows its columns. */
export const TYPES = words(builtIn.TYPES);

export const OPERATORS = words(builtIn.OPERATORS);
