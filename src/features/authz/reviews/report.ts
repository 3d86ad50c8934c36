import { sql } from 'kysely';
import type { accessReportEndpoints, ReportRow } from '../../../api/access-report.js';
import type { QueryOf } from '../../../api/endpoint.js';
import { type Page, showTime } from '../../../api/fields.js';
import { DAY_MS } from '../../../api/time.js';
import type { Visibility } from '../../../core/callers/visibility.js';
import { badCursor, decodeCursor, toPage } from '../../../core/db/listing.js';
import type { Db } from '../../../core/db/tables.js';
import { type Pace, pacerWith } from '../../../core/writes/time-slices.js';
import { foldName } from '../../../policy/model/names.js';
import { type Areas, areasFor, hiddenIdentityIds } from './report-area.js';
import { type Holding, Holdings } from './report-holdings.js';
import { lastUse, showHolding } from './report-row.js';
import type { Pause } from './scan.js';
import { type StoredUse, usesBy, usesOf } from './uses.js';

type Query = QueryOf<typeof accessReportEndpoints.reportAccess>;

/** The rows of one identity, or of one group without members. */
interface Holder {
  readonly type: 'identity' | 'group';
  readonly nameKey: string;
  readonly holdings: Holding[];
  readonly uses: readonly StoredUse[];
}

interface Search {
  readonly db: Db;
  readonly visibility: Visibility;
  readonly areas: Areas;
  readonly holdings: Holdings;
  readonly pauseIfDue: Pace;
}

const IDENTITIES_PER_READ = 250;

function groupBy<T>(items: readonly T[], keyOf: (item: T) => string): Map<string, T[]> {
  const groups = new Map<string, T[]>();
  for (const item of items) {
    const group = groups.get(keyOf(item));
    if (group) group.push(item);
    else groups.set(keyOf(item), [item]);
  }
  return groups;
}

/** By name, beginning with `first`. The database has them in order. */
async function* identitiesFrom(search: Search, first: string, only: string | undefined): AsyncGenerator<Holder> {
  const { db, visibility, areas, holdings, pauseIfDue } = search;
  const asked = only === undefined ? sql`true` : sql`name_key = ${foldName(only)}`;
  for (let next: string | undefined = first; next !== undefined; ) {
    const { rows }: { rows: { id: string; nameKey: string }[] } = await sql<{ id: string; nameKey: string }>`
      select id, name_key from identities where not superseded and state <> 'REVOKED' and name_key >= ${next} and ${asked}
      order by name_key limit ${IDENTITIES_PER_READ + 1}
    `.execute(db);
    next = rows.splice(IDENTITIES_PER_READ)[0]?.nameKey;
    const stored = await usesBy(
      db,
      rows.map(({ id }) => id),
    );
    const uses = groupBy(stored, ({ identityId }) => identityId);
    for (const { id, nameKey } of rows) {
      await pauseIfDue();
      const identity = visibility.entities.identities.get(id);
      const area = identity && areas(identity);
      if (!identity || !area) continue;
      yield {
        type: 'identity',
        nameKey,
        holdings: await holdings.ofIdentity(identity, area),
        uses: uses.get(id) ?? [],
      };
    }
  }
}

/** Their grants give nobody anything yet, and would otherwise be in no report. */
async function* emptyGroupsFrom({ db, visibility, areas, holdings, pauseIfDue }: Search, first: string) {
  const named = visibility.groupsIn('authz:ReviewAccess');
  const area = areas();
  const { rows } = await sql<{ id: string; nameKey: string }>`
    select id, name_key from groups where name_key >= ${first} and id not in (
      select unnest(group_ids) from identities where state <> 'REVOKED'
    ) order by name_key
  `.execute(db);
  for (const { id, nameKey } of rows) {
    await pauseIfDue();
    const group = visibility.entities.groups.get(id);
    if (!group || !area || named?.(group) === false) continue;
    yield { type: 'group', nameKey, holdings: holdings.grantsOf(undefined, group, area), uses: [] } satisfies Holder;
  }
}

async function* holdersFrom(search: Search, type: string, nameKey: string, only: string | undefined) {
  if (type !== 'identity' && type !== 'group') throw badCursor();
  if (type === 'identity') yield* identitiesFrom(search, nameKey, only);
  if (only === undefined) yield* emptyGroupsFrom(search, type === 'group' ? nameKey : '');
}

const keyOf = ({ group, rule }: Holding) => `${group?.id ?? ''} ${rule.id}`;

/** One row for each identity and each grant or document that gives it access. */
export async function reportPage(
  db: Db,
  visibility: Visibility,
  { limit, cursor, volumeGroup, identity, days, use }: Query,
  recordedSince: number,
  pause: Pause,
): Promise<Page<ReportRow>> {
  const { entities, now } = visibility;
  const [type = 'identity', nameKey = '', lastKey = ''] = cursor === undefined ? [] : decodeCursor(cursor, 3);
  const period = { from: now - days * DAY_MS, now, recordedSince };
  await pause();
  const pauseIfDue = pacerWith(pause);
  const areas = await areasFor(visibility, volumeGroup);
  const search = { db, visibility, areas, holdings: await Holdings.load(visibility, pauseIfDue), pauseIfDue };

  const found: { key: string[]; holding: Holding; row: ReturnType<typeof showHolding> }[] = [];
  for await (const holder of holdersFrom(search, type, nameKey, identity)) {
    const after = holder.type === type && holder.nameKey === nameKey ? lastKey : '';
    const rest = holder.holdings.filter((holding) => keyOf(holding) > after);
    for (const holding of rest.sort((a, b) => (keyOf(a) < keyOf(b) ? -1 : 1))) {
      if (found.length > limit) break;
      await pauseIfDue();
      const row = showHolding(entities, holding, holder.uses, period);
      if (!use || row.use === use) found.push({ key: [holder.type, holder.nameKey, keyOf(holding)], holding, row });
    }
    if (found.length > limit) break;
  }

  const ruleIds = [...new Set(found.map(({ holding }) => holding.rule.id))];
  const byAnyone = groupBy(await usesOf(db, ruleIds, await hiddenIdentityIds(visibility)), ({ ruleId }) => ruleId);
  return toPage(
    found,
    limit,
    ({ key }) => key,
    ({ row, holding: { rule, area } }) => ({
      ...row,
      grantLastUsedAt: showTime(lastUse(byAnyone.get(rule.id) ?? [], rule.id, area)),
    }),
  );
}
