import { useInfiniteQuery } from '@tanstack/react-query';
import type { CredentialKindName } from '../../api/credentials.js';
import type { Input, Output } from '../../api/requests.js';
import { api } from '../api.js';
import { Empty, Failure, Loading } from './feedback.js';
import { Card } from './layout.js';
import { NameLink, When } from './values.js';

type Listed = Output<'listCredentials'>['items'][number];

export const KIND_NAMES: Record<CredentialKindName, string> = {
  certificate: 'Certificate',
  password: 'Password',
  secondFactor: 'Second factor',
  login: 'Login',
  accessKey: 'Access key',
  stsSession: 'Temporary credentials',
  acmeBinding: 'ACME binding',
  enrollmentToken: 'Enrolment token',
  sponsorship: 'Sponsorship',
};

const PAGE_SIZE = 100;

/** The next page of a list. A cursor of null means that it has been read to its end. */
async function nextPage(filter: Input<'listCredentials'>, cursor: string | null) {
  if (cursor === null) return { items: [], nextCursor: null };
  return api.listCredentials({ ...filter, limit: PAGE_SIZE, cursor: cursor || undefined });
}

/** Reads an identity's own credentials and those that it had a hand in, side by side. */
function useCredentials(name: string) {
  return useInfiniteQuery({
    queryKey: ['credential tree', name],
    queryFn: async ({ pageParam }) => {
      const [own, obtained] = await Promise.all([
        nextPage({ identity: name }, pageParam.own),
        nextPage({ obtainedBy: name }, pageParam.obtained),
      ]);
      return { items: [...own.items, ...obtained.items], own: own.nextCursor, obtained: obtained.nextCursor };
    },
    initialPageParam: { own: '' as string | null, obtained: '' as string | null },
    getNextPageParam: ({ own, obtained }) => (own === null && obtained === null ? null : { own, obtained }),
  });
}

interface Tree {
  readonly name: string;
  readonly byParent: ReadonlyMap<string | null, readonly Listed[]>;
}

function Branches({ tree, parent }: { tree: Tree; parent: string | null }) {
  return tree.byParent.get(parent)?.map(({ kind, id, identity, obtainedBy, lastUsedAt, expiresAt }) => (
    <li key={id}>
      <div>
        <strong>{KIND_NAMES[kind]}</strong>
        {identity !== tree.name && (
          <>
            {' of '}
            <NameLink to="identities" name={identity} />
          </>
        )}{' '}
        <code>{id}</code>
      </div>
      <div className="muted">
        {lastUsedAt ? (
          <>
            Last used <When at={lastUsedAt} />
          </>
        ) : (
          'No use recorded'
        )}
        {expiresAt && (
          <>
            {' · ends '}
            <When at={expiresAt} />
          </>
        )}
        {obtainedBy.length > 0 && ` · obtained through ${obtainedBy.join(', ')}`}
      </div>
      {tree.byParent.has(id) && (
        <ul>
          <Branches tree={tree} parent={id} />
        </ul>
      )}
    </li>
  ));
}

function Lineage({ name, credentials }: { name: string; credentials: readonly Listed[] }) {
  if (credentials.length === 0) return <Empty>It has no working credential that you may see.</Empty>;
  const byParent = new Map<string | null, Listed[]>();
  for (const one of credentials) byParent.set(one.parent, [...(byParent.get(one.parent) ?? []), one]);
  const tree = { name, byParent };
  const listed = new Set(credentials.map(({ id }) => id));
  // A parent that is not listed has ended, is another identity's, or is on a later page. Its first child speaks for it.
  const orphans = [...byParent].flatMap(([parent, [first]]) => (parent && !listed.has(parent) && first) || []);
  return (
    <ul className="lineage">
      <Branches tree={tree} parent={null} />
      {orphans.map(({ parent, parentKind, parentEnded }) => (
        <li key={parent}>
          <div className="muted">
            {parentKind ? KIND_NAMES[parentKind] : 'Credential'} <code>{parent}</code>{' '}
            <span className="badge">{parentEnded ? 'ended' : 'works, not listed here'}</span>
          </div>
          <ul>
            <Branches tree={tree} parent={parent} />
          </ul>
        </li>
      ))}
    </ul>
  );
}

export function CredentialTree({ name }: { name: string }) {
  const { data, error, hasNextPage, isFetching, fetchNextPage } = useCredentials(name);
  return (
    <Card
      title="Credentials"
      about="Its own, and those that it obtained for others. Each is under the one that obtained it."
    >
      <Failure error={error} />
      {data ? <Lineage name={name} credentials={data.pages.flatMap(({ items }) => items)} /> : !error && <Loading />}
      {hasNextPage && (
        <button type="button" className="more" disabled={isFetching} onClick={() => void fetchNextPage()}>
          Show more
        </button>
      )}
    </Card>
  );
}
