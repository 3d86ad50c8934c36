import type { AuditRecord } from '../../../api/audit.js';
import type { Visibility, Visible } from '../../../core/callers/visibility.js';
import type { Entities } from '../../../policy/model/entities.js';
import { resourceOfVolumeNamed, volumeGroupResource } from '../../../policy/model/resources.js';
import { partiesTo } from './filters.js';

/** The resources that a record is about: its target, and the other party of a membership, an attachment or a grant. */
function resourcesOf(entities: Entities, record: AuditRecord): string[] {
  const { target, details } = record;
  const resources = [...partiesTo(record), ...(typeof details.policy === 'string' ? [`policy:${details.policy}`] : [])];
  if (!/^access(policy|request):/.test(target) || typeof details.target !== 'string') return resources;
  const opened =
    details.scope === 'volume' ? resourceOfVolumeNamed(entities, details.target) : volumeGroupResource(details.target);
  return [...resources, opened];
}

export function visibleRecords(visibility: Visibility): Visible<AuditRecord> {
  const unbarred = visibility.unbarred('audit:ListRecords');
  return unbarred && ((record) => resourcesOf(visibility.entities, record).every(unbarred));
}
