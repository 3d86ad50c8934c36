import { useInfiniteQuery } from '@tanstack/react-query';
import type { ReactNode } from 'react';
import type { Page } from '../../api/fields.js';
import type { Api, Input, Output } from '../../api/requests.js';
import { call } from '../data.js';
import { Failure, Loading } from './feedback.js';

/** Cells by heading. A column that is `false` is left out, and the one called Actions shows no heading. */
export type Columns<T> = Record<string, false | ((row: T) => ReactNode)>;

/** A row with an id keeps its open dialog when the list changes around it. */
const idOf = (row: unknown, index: number) =>
  String(['id', 'serial', 'accessKeyId', 'seq'].map((key) => Object(row)[key]).find(Boolean) ?? index);

interface TableProps<T> {
  readonly rows: readonly T[];
  readonly columns: Columns<T>;
  readonly empty?: ReactNode;
  keyOf?(row: T, index: number): string;
}

export function Table<T>({ rows, columns, empty, keyOf = idOf }: TableProps<T>) {
  if (rows.length === 0) return empty;
  const shown = Object.entries(columns).flatMap(([heading, cell]) => (cell ? { heading, cell } : []));
  return (
    <table>
      <thead>
        <tr>
          {shown.map(({ heading }) => (
            <th key={heading} scope="col">
              <span className={['Actions', 'Select'].includes(heading) ? 'unseen' : undefined}>{heading}</span>
            </th>
          ))}
        </tr>
      </thead>
      <tbody>
        {rows.map((row, index) => (
          <tr key={keyOf(row, index)}>
            {shown.map(({ heading, cell }) => (
              <td key={heading} data-heading={heading}>
                {cell(row)}
              </td>
            ))}
          </tr>
        ))}
      </tbody>
    </table>
  );
}

type ListName = { [Name in keyof Api]: Output<Name> extends Page<unknown> ? Name : never }[keyof Api];
type ItemOf<Name extends ListName> = Output<Name> extends Page<infer Item> ? Item : never;

interface Listing<Name extends ListName> {
  readonly list: Name;
  readonly input: Input<Name>;
}

const PAGE_SIZE = 50;
const COUNTED: readonly ListName[] = [
  'listIdentities',
  'listGroups',
  'listVolumeGroups',
  'listVolumes',
  'listCertificates',
  'listAccessPolicies',
];

function describeTotal(shown: number, hasMore: boolean, total: number | undefined): string {
  if (!hasMore) return `${shown.toLocaleString()} in all`;
  return `The first ${shown.toLocaleString()}${total === undefined ? '' : ` of ${total.toLocaleString()}`}`;
}

/** The server filters and pages, so the size of the whole list does not matter. */
export function Paged<Name extends ListName>({
  list,
  input,
  children,
}: Listing<Name> & { children(items: ItemOf<Name>[], firstPage: Output<Name> | undefined): ReactNode }) {
  const counting = COUNTED.includes(list) && { total: 'true' };
  const { data, error, hasNextPage, isFetching, fetchNextPage } = useInfiniteQuery({
    queryKey: ['pages', list, input],
    queryFn: ({ pageParam }) =>
      call(list, { ...input, ...counting, limit: PAGE_SIZE, cursor: pageParam || undefined }) as Promise<
        Page<ItemOf<Name>>
      >,
    initialPageParam: '',
    getNextPageParam: ({ nextCursor }) => nextCursor,
  });
  const items = data?.pages.flatMap((page) => page.items);
  const first = data?.pages[0];
  return (
    <>
      <Failure error={error} />
      {items ? children(items, first as Output<Name> | undefined) : !error && <Loading />}
      {items && items.length > 1 && (
        <p className="muted total">{describeTotal(items.length, hasNextPage, first?.total)}</p>
      )}
      {hasNextPage && (
        <button type="button" className="more" disabled={isFetching} onClick={() => void fetchNextPage()}>
          Show more
        </button>
      )}
    </>
  );
}

export function PagedTable<Name extends ListName>({
  columns,
  empty,
  ...listing
}: Listing<Name> & { columns: Columns<ItemOf<Name>>; empty: ReactNode }) {
  return <Paged {...listing}>{(rows) => <Table rows={rows} columns={columns} empty={empty} />}</Paged>;
}
