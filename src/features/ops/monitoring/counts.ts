import type { Status } from '../../../api/status.js';
import { judgedBy, type Visibility, type Visible } from '../../../core/callers/visibility.js';
import { countMachinesWithoutCertificate } from '../../../core/db/certificate-coverage.js';
import { identities as identityRows } from '../../../core/db/entity-tables.js';
import type { Db } from '../../../core/db/tables.js';
import { countVisible, shownOf } from '../../../core/plugin/visible-lists.js';
import type { GrantRecord, IdentityState, VolumeRecord } from '../../../policy/model/records.js';
import { grantSubjectResource, grantTargetResource, volumeResource } from '../../../policy/model/resources.js';

const ACTION = 'system:GetStatus';

type Counts = Pick<Status, 'identities' | 'machinesWithoutCertificate' | 'volumes' | 'accessPolicies'>;

/** The counts in status. They leave out what a Deny hides from the caller. */
export async function countsFor(db: Db, visibility: Visibility): Promise<Counts> {
  const { entities, now } = visibility;
  const count = async <R>(table: { size: number; values(): Iterable<R> }, visible: Visible<R>) =>
    visible ? countVisible(visibility, table.values(), visible) : table.size;

  const identity = visibility.identitiesIn(ACTION);
  const inState = async (state: IdentityState) =>
    identity
      ? countVisible(visibility, entities.identities.each('inactiveState', state), identity)
      : entities.identities.count('inactiveState', state);
  const [all, pending, suspended, revoked] = await Promise.all([
    count(entities.identities, identity),
    inState('PENDING_APPROVAL'),
    inState('SUSPENDED'),
    inState('REVOKED'),
  ]);

  const ofVolume = visibility.unbarred(ACTION, 'storage:ListVolumes', 'storage:GetVolume');
  const volume = judgedBy(ofVolume, (record: VolumeRecord) => volumeResource(entities, record));
  const ofGrant = visibility.unbarred(ACTION, 'iam:ListAccessPolicies', 'iam:GetAccessPolicy');
  const grant =
    ofGrant &&
    ((record: GrantRecord) =>
      ofGrant(grantTargetResource(entities, record)) && ofGrant(grantSubjectResource(entities, record)));
  const machines = await shownOf(visibility, identityRows, identity)?.narrow();
  return {
    identities: { pending, active: all - pending - suspended - revoked, suspended, revoked },
    machinesWithoutCertificate: await countMachinesWithoutCertificate(db, now, machines),
    volumes: await count(entities.volumes, volume),
    accessPolicies: await count(entities.grants, grant),
  };
}
