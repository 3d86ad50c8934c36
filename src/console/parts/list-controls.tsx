import { useFilter } from '../data.js';
import { Filter } from './fields.js';

const ORDERS = { '': 'name, A to Z', '-name': 'name, Z to A', '-createdAt': 'newest first', createdAt: 'oldest first' };

type Order = Exclude<keyof typeof ORDERS, ''>;

export function Sort() {
  return <Filter name="sort" label="Sort by" options={Object.keys(ORDERS).filter(Boolean)} names={ORDERS} />;
}

export const useSort = (): Order | undefined => useFilter()<Order>('sort');

export function DateRange() {
  return (
    <>
      <Filter name="from" label="From" type="date" />
      <Filter name="to" label="To" type="date" />
    </>
  );
}

/** Midnight in the reader's time zone. A year that is still being typed is no date yet. */
function startOf(day: string | undefined, daysLater: number): string | undefined {
  const date = new Date(`${day}T00:00`);
  date.setDate(date.getDate() + daysLater);
  return date.getFullYear() > 1970 && date.getFullYear() < 9999 ? date.toISOString() : undefined;
}

/** Both days are included. */
export function useDateRange(): { since: string | undefined; until: string | undefined } {
  const filter = useFilter();
  return { since: startOf(filter('from'), 0), until: startOf(filter('to'), 1) };
}
