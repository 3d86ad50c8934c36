import { useState } from 'react';

/** Which rows of a table are ticked. A row that is no longer shown is no longer chosen. */
export function useSelection<Row extends { id: string; name: string }>(rows: readonly Row[]) {
  const [ids, setIds] = useState<ReadonlySet<string>>(new Set());
  const chosen = rows.filter(({ id }) => ids.has(id));
  const all = chosen.length === rows.length;
  const toggle = (id: string) => setIds(new Set(ids.has(id) ? [...ids].filter((other) => other !== id) : [...ids, id]));
  return {
    chosen,
    clear: () => setIds(new Set()),
    allOrNone: (
      <button type="button" onClick={() => setIds(new Set(all ? [] : rows.map(({ id }) => id)))}>
        {all ? 'Select none' : `Select all ${rows.length}`}
      </button>
    ),
    checkbox: ({ id, name }: Row) => (
      <input type="checkbox" aria-label={`Select ${name}`} checked={ids.has(id)} onChange={() => toggle(id)} />
    ),
  };
}
