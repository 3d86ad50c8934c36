import { MAX_LABELS } from '../../api/fields.js';
import type { Labels } from '../../policy/model/records.js';
import { invalid } from '../errors/refusal.js';

export type LabelPatch = Readonly<Record<string, string | null>> | null | undefined;

/** Applies a JSON merge patch (RFC 7396) to labels or attributes. `field` names them in a refusal. */
export function patchLabels(labels: Labels, patch: LabelPatch, field: string): Labels {
  const merged = Object.entries(patch === null ? {} : { ...labels, ...patch });
  const kept = merged.filter((entry): entry is [string, string] => entry[1] !== null);
  if (kept.length > MAX_LABELS) throw invalid('INVALID_REQUEST', `${field}: at most ${MAX_LABELS} are allowed`);
  // Conditions match keys without regard to case, so they could not tell two such keys apart.
  if (new Set(kept.map(([key]) => key.toLowerCase())).size < kept.length) {
    throw invalid('INVALID_REQUEST', `${field}: two keys differ only in case`);
  }
  return Object.fromEntries(kept);
}
