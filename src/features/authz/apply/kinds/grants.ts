import type { Item } from '../../../../api/apply.js';
import { showTime } from '../../../../api/fields.js';
import type { Visibility } from '../../../../core/callers/visibility.js';
import { forEachPaced, WRITING } from '../../../../core/writes/time-slices.js';
import type { Entities } from '../../../../policy/model/entities.js';
import { WHOLE_SYSTEM } from '../../../../policy/model/grant-table.js';
import type { GrantRecord } from '../../../../policy/model/records.js';
import {
  grantSubjectResource,
  grantTargetResource,
  groupResource,
  identityResource,
} from '../../../../policy/model/resources.js';
import { createGrant, deleteGrant, openedBy, showGrant, updateGrant } from '../../grants/grants.js';
import { visibleGrants } from '../../grants/visibility.js';
import {
  type Call,
  differences,
  type Kind,
  type Planned,
  type Planning,
  readable,
  sees,
  withoutEmpty,
} from '../kind.js';
import { listed } from '../listing.js';

// A grant has no name of its own to be found by. An item stands for one with its subject and its target.
// What an access request gave belongs to that request, and so to no configuration or export.

type Wanted = Item<'accessPolicies'>;

function describeGrant(grant: Pick<Wanted, 'subject' | 'scope' | 'target' | 'permissions'>): string {
  const { subject, scope, target, permissions } = grant;
  const holder = 'group' in subject ? `group ${subject.group}` : `identity ${subject.identity}`;
  return `${holder} on ${target ? `${scope} ${target}` : scope}: ${permissions.join(', ')}`;
}

/** Gives a test for whether the caller may see the grants of a subject on a target, both given as resources. */
function seesGrants(visibility: Visibility): (target: string, subject: string) => boolean {
  const targets = readable(visibility, 'iam:ListAccessPolicies');
  const subjects = visibility.unbarred('iam:ListAccessPolicies', 'iam:GetAccessPolicy');
  return (target, subject) => sees(targets, target) && sees(subjects, subject);
}

function subjectResource(entities: Entities, { subject }: Wanted): string {
  return 'group' in subject ? groupResource(entities, subject.group) : identityResource(entities, subject.identity);
}

function candidatesFor(entities: Entities, { subject, scope, target }: Wanted): readonly GrantRecord[] {
  const holder = 'group' in subject ? entities.groupNamed(subject.group) : entities.identityNamed(subject.identity);
  const targets = scope === 'volume' ? entities.volumes : entities.volumeGroups;
  const targetId = scope === 'system' ? !target && WHOLE_SYSTEM : targets.find('name', target ?? '')?.id;
  const held = (holder && targetId && entities.grants.on(targetId).get(holder.id)) || [];
  return held.filter(({ requestId }) => !requestId);
}

const sameButForPermissions = ({ name, expiresAt = null }: Wanted, grant: GrantRecord) =>
  (name === undefined || name === grant.name) && expiresAt === grant.expiresAt;

const isSame = (item: Wanted, grant: GrantRecord) =>
  sameButForPermissions(item, grant) && String(item.permissions) === String(grant.permissions);

/**
 * Pairs items with grants, each once. An equal grant comes first. Failing that, an item changes one that this
 * configuration alone owns, or one that nobody owns and that differs only in its permissions. So it never changes
 * another configuration's grant, or one that somebody was given for a time.
 */
async function pair({ ownership, timeLimit }: Planning, current: Entities, items: readonly Wanted[]) {
  const pairs = new Map<Wanted, GrantRecord>();
  const taken = new Set<string>();
  function free(item: Wanted): GrantRecord[] {
    timeLimit.requireTimeLeft();
    return candidatesFor(current, item).filter((grant) => !taken.has(grant.id));
  }
  const isOwn = ({ id }: GrantRecord) => ownership.owns('accessPolicy', id);
  const pairBy = (open: readonly Wanted[], fits: (item: Wanted, grant: GrantRecord) => boolean) =>
    forEachPaced(WRITING, open, (item) => {
      const grant = pairs.has(item) ? undefined : free(item).find((candidate) => fits(item, candidate));
      if (!grant) return;
      pairs.set(item, grant);
      taken.add(grant.id);
    });

  // Items with a name go first, since one without fits a grant of any name.
  const named = items.filter(({ name }) => name !== undefined);
  for (const some of [named, items]) {
    await pairBy(some, (item, grant) => isOwn(grant) && isSame(item, grant));
    await pairBy(some, isSame);
  }
  const [open, left]: [Wanted[], Set<string>] = [[], new Set()];
  await forEachPaced(WRITING, items, (item) => {
    const candidates = pairs.has(item) ? [] : free(item);
    if (candidates.length > 0) open.push(item);
    for (const { id } of candidates) left.add(id);
  });
  const ofOthers = await ownership.ownedByOthers('accessPolicy', [...left]);
  await pairBy(open, (_, grant) => isOwn(grant) && !ofOthers.has(grant.id));
  await pairBy(open, (item, grant) => !ofOthers.has(grant.id) && sameButForPermissions(item, grant));
  return pairs;
}

function on(grant: GrantRecord, action: Call['action'], run: Call['run']): Call {
  return { action, resource: (entities) => grantTargetResource(entities, grant), run };
}

function planCreation(item: Wanted, isVisible: boolean): Planned {
  let id = '';
  const creation: Call = {
    action: 'iam:CreateAccessPolicy',
    resource: (entities) => openedBy(entities, item),
    run(unit) {
      id = createGrant(unit, item).id;
    },
  };
  return {
    name: describeGrant(item),
    isNew: true,
    calls: [creation],
    warnings: isVisible
      ? []
      : ['you may not read such AccessPolicies, so each run makes another; ask for iam:GetAccessPolicy'],
    idIn: (after) => after.grants.get(id)?.id,
  };
}

function planUpdate(item: Wanted, grant: GrantRecord): Planned {
  const { name, permissions, expiresAt = null } = item;
  const { changed, details } = differences(
    { name, permissions, expiresAt: showTime(expiresAt) },
    { ...grant, expiresAt: showTime(grant.expiresAt) },
  );
  const patch = { ...changed, expiresAt: 'expiresAt' in changed ? expiresAt : undefined };
  const update = on(grant, 'iam:UpdateAccessPolicy', (unit) => updateGrant(unit, grant.id, patch));
  return {
    name: describeGrant(item),
    isNew: false,
    calls: details.length > 0 ? [update] : [],
    details,
    idIn: (after) => after.grants.get(grant.id)?.id,
  };
}

export const grants: Kind<'accessPolicies'> = {
  section: 'accessPolicies',
  type: 'accessPolicy',
  async plan(planning, current) {
    const items = planning.config.accessPolicies;
    const seen = seesGrants(planning.visibility);
    const visible = new Set<Wanted>();
    await forEachPaced(WRITING, items, (item) => {
      if (seen(openedBy(current, item), subjectResource(current, item))) visible.add(item);
    });
    const pairs = await pair(planning, current, [...visible]);
    return (function* () {
      for (const item of items) {
        const grant = pairs.get(item);
        yield grant ? planUpdate(item, grant) : planCreation(item, visible.has(item));
      }
    })();
  },
  removal(entities, id, visibility) {
    const grant = entities.grants.get(id);
    if (!grant) return undefined;
    if (!seesGrants(visibility)(grantTargetResource(entities, grant), grantSubjectResource(entities, grant))) {
      return undefined;
    }
    const call = on(grant, 'iam:DeleteAccessPolicy', (unit) => deleteGrant(unit, id));
    return { name: describeGrant(showGrant(entities, grant)), call };
  },
  export(visibility) {
    const { entities, now } = visibility;
    const visible = visibleGrants(visibility);
    const belongs = ({ expiresAt, subjectId, requestId }: GrantRecord) =>
      !requestId && (expiresAt === null || expiresAt > now) && entities.identities.get(subjectId)?.state !== 'REVOKED';
    return listed(
      entities.grants.values(),
      (grant) => {
        const { subject, scope, target, permissions, name, expiresAt } = showGrant(entities, grant);
        return (
          belongs(grant) &&
          sees(visible, grant) &&
          withoutEmpty({ subject, scope, target, permissions, name, expiresAt })
        );
      },
      (item) => JSON.stringify(item),
    );
  },
};
