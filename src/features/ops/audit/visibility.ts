import type { AuditRecord } from '../../../api/audit.js';
import type { Visibility, Visible } from '../../../core/callers/visibility.js';
import type { Db } from '../../../core/db/tables.js';
import { lastResourcesOfDeleted } from '../../../core/delegation/deleted-volumes.js';
import type { Entities } from '../../../policy/model/entities.js';
import { resourceOfVolumeNamed, volumeGroupResource } from '../../../policy/model/resources.js';
import { partiesTo } from './filters.js';

/** The resources that a record is about: its target, and the other party of a membership, an attachment or a grant. */
function resourcesOf(entities: Entities, deleted: ReadonlyMap<string, string>, record: AuditRecord): string[] {
  const { target, details } = record;
  const resources = [...partiesTo(record), ...(typeof details.policy === 'string' ? [`policy:${details.policy}`] : [])];
  if (!/^access(policy|request):/.test(target) || typeof details.target !== 'string') return resources;
  const opened =
    details.scope === 'volume'
      ? (deleted.get(details.target) ?? resourceOfVolumeNamed(entities, details.target))
      : volumeGroupResource(details.target);
  return [...resources, opened];
}

export async function visibleRecords(db: Db, visibility: Visibility): Promise<Visible<AuditRecord>> {
  const unbarred = visibility.unbarred('audit:ListRecords');
  if (!unbarred) return undefined;
  const deleted = await lastResourcesOfDeleted(db, visibility.entities);
  return (record) => resourcesOf(visibility.entities, deleted, record).every(unbarred);
}
