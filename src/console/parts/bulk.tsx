import type { BulkOutcome } from '../../api/incidents.js';
import { api } from '../api.js';
import { useCan } from '../data.js';
import type { Entered } from './actions.js';
import { Field, NameField, TextArea } from './fields.js';
import { Effect, NAMES, Remedy } from './remedy.js';

const STEPS = {
  Suspend: { needs: 'iam:SuspendIdentity', take: api.suspendIdentities, past: 'Suspended' },
  Resume: { needs: 'iam:ResumeIdentity', take: api.resumeIdentities, past: 'Resumed' },
  Revoke: { needs: 'iam:RevokeIdentity', take: api.revokeIdentities, past: 'Revoked' },
} as const;

export function useCanStepMany(): boolean {
  const can = useCan();
  return Object.values(STEPS).some(({ needs }) => can(needs));
}

function enteredSelection({ given, lines, pairs }: Entered) {
  const group = given('group');
  const attributes = lines('attributes').length > 0 ? pairs('attributes') : undefined;
  if (!group && !attributes) throw new Error('give a group or an attribute, or select rows in the list');
  return { group, attributes, except: lines('except') };
}

interface BulkProps {
  /** The selected rows. If there are none, the dialog asks for a group or attributes. */
  readonly names: readonly string[];
  readonly group: string | undefined;
  onDone(): void;
}

export function BulkSteps({ names, group, onDone }: BulkProps) {
  const selected = names.length > 0;
  return Object.entries(STEPS).map(([verb, { needs, take, past }]) => {
    const inputOf = (fields: Entered) => ({
      ...(selected ? { names: [...names] } : enteredSelection(fields)),
      reason: fields.given('reason'),
    });
    // Whoever has joined the group since the preview should be suspended too, but not resumed or revoked unseen.
    const onThoseSeen = (fields: Entered, { changed }: BulkOutcome) => take({ ...inputOf(fields), names: changed });
    const show = ({ changed, skipped }: BulkOutcome, done: boolean) => (
      <>
        <Effect title={done ? past : `Would be ${past.toLowerCase()}`} rows={changed} columns={NAMES} />
        {skipped.length > 0 && (
          <Effect
            title="Left alone"
            rows={skipped}
            columns={{ Name: ({ name }) => <bdi>{name}</bdi>, Reason: ({ why }) => why }}
          />
        )}
      </>
    );
    return (
      <Remedy
        key={verb}
        label={`${verb} ${selected ? 'selected' : 'many'}`}
        title={`${verb} ${selected ? 'the selected identities' : 'by group or attribute'}`}
        needs={needs}
        run={(fields, dryRun) => take({ ...inputOf(fields), dryRun })}
        actOn={verb === 'Suspend' ? undefined : onThoseSeen}
        show={show}
        isEmpty={({ changed }) => changed.length === 0}
        confirmWith={verb === 'Revoke' ? ({ changed }) => `revoke ${changed.length}` : undefined}
        onDone={onDone}
      >
        {selected ? (
          <p>You have selected {names.length}. They all change in one step, or none does.</p>
        ) : (
          <>
            <p>An identity must match all that you give. They all change in one step, or none does.</p>
            <NameField of="group" label="Members of the group" name="group" required={false} defaultValue={group} />
            <TextArea label="With the attributes, one KEY=VALUE a line" name="attributes" />
            <TextArea label="Except these names, one a line" name="except" />
          </>
        )}
        <Field label="Reason" name="reason" required maxLength={1024} />
      </Remedy>
    );
  });
}
