import type { AuditRecord } from '../../../api/audit.js';
import type { Visibility, Visible } from '../../../core/callers/visibility.js';
import type { Entities } from '../../../policy/model/entities.js';
import { resourceOfVolumeNamed, volumeGroupResource } from '../../../policy/model/resources.js';

/** The resources that a record is about: its target, and the other party of a membership, an attachment or a grant. */
function resourcesOf(entities: Entities, { target, details }: AuditRecord): string[] {
  const { identity, group, policy } = { ...details, ...Object(details.subject) };
  const named = Object.entries({ identity, group, policy }).filter(([, name]) => typeof name === 'string');
  const resources = [target, ...named.map(([type, name]) => `${type}:${name}`)];
  if (!target.startsWith('accesspolicy:') || typeof details.target !== 'string') return resources;
  const opened =
    details.scope === 'volume' ? resourceOfVolumeNamed(entities, details.target) : volumeGroupResource(details.target);
  return [...resources, opened];
}

export function visibleRecords(visibility: Visibility): Visible<AuditRecord> {
  const unbarred = visibility.unbarred('audit:ListRecords');
  return unbarred && ((record) => resourcesOf(visibility.entities, record).every(unbarred));
}
