import type { ApiAction } from '../../policy/model/actions.js';
import type { Labels } from '../../policy/model/records.js';
import { Action, pairIn } from './actions.js';
import { TextArea } from './fields.js';
import { pairsOf } from './values.js';

export const LABELS_FIELD = 'Labels, one KEY=VALUE a line';

/** A merge patch of only the lines that were changed, so that a value which does not fit on a line is left alone. */
function patchBetween(before: Labels, text: string): Record<string, string | null> {
  const patch = new Map<string, string | null>();
  let rest = `\n${text.replaceAll('\r', '')}\n`;
  for (const [key, value] of Object.entries(before)) {
    const written = `\n${key}=${value.replaceAll('\r', '')}\n`;
    if (rest.includes(written)) rest = rest.replace(written, '\n');
    else patch.set(key, null);
  }
  for (const line of rest.split('\n').filter((part) => part.trim())) patch.set(...pairIn(line));
  return Object.fromEntries(patch);
}

interface Props {
  readonly name: string;
  readonly labels: Labels;
  readonly needs: ApiAction;
  save(patch: Record<string, string | null>): Promise<unknown>;
}

export function EditLabels({ name, labels, needs, save }: Props) {
  return (
    <Action
      label="Edit labels"
      submit="Save"
      title={`Edit the labels of ${name}`}
      needs={needs}
      act={({ text }) => save(patchBetween(labels, text('labels')))}
    >
      <TextArea label={LABELS_FIELD} name="labels" rows={6} defaultValue={pairsOf(labels).join('\n')} />
    </Action>
  );
}
