import { useState } from 'react';
import type { AccessPolicy } from '../../api/access-policies.js';
import { DAY_MS } from '../../api/time.js';
import { PERMISSIONS, type Permission, type Scope } from '../../policy/model/records.js';
import { api } from '../api.js';
import { inDays, useCan } from '../data.js';
import { Action, type Entered } from './actions.js';
import { Checks, Field, NameField, Select } from './fields.js';

type Subject = AccessPolicy['subject'];

export const nameOf = (subject: Subject): string => ('group' in subject ? subject.group : subject.identity);

export const describeGrant = ({ subject, target }: AccessPolicy): string =>
  `the grant to ${nameOf(subject)} on ${target ?? 'every volume'}`;

const terms = (
  <>
    <Checks label="Permissions" name="permissions" options={PERMISSIONS} chosen={['read']} />
    <Field label="Days until it ends (optional)" name="days" type="number" min={1} max={36_500} />
  </>
);

function permissionsIn({ all }: Entered): Permission[] {
  if (all('permissions').length === 0) throw new Error('tick at least one permission');
  return all<Permission>('permissions');
}

const create = (fields: Entered, grant: { subject: Subject; scope: Scope; target: string | undefined }) =>
  api.createAccessPolicy({
    ...grant,
    permissions: permissionsIn(fields),
    expiresAt: fields.given('days') && inDays(Number(fields.text('days'))),
  });

const granted = ({ subject, permissions, target }: AccessPolicy) =>
  `Gave ${nameOf(subject)} ${permissions.join(', ')} on ${target ?? 'every volume'}`;

/** From the page of what is opened. It asks to whom. */
export function Grant({ scope, target, primary }: { scope: Scope; target?: string; primary?: boolean }) {
  const [to, setTo] = useState<'identity' | 'group'>('identity');
  return (
    <Action
      label="Grant access"
      title={`Grant access to ${target ?? 'every volume'}`}
      needs="iam:CreateAccessPolicy"
      primary={primary}
      act={(fields) => {
        const name = fields.text('subject').trim();
        return create(fields, { subject: to === 'group' ? { group: name } : { identity: name }, scope, target });
      }}
      done={granted}
    >
      <Select
        label="To"
        options={['identity', 'group']}
        value={to}
        onChange={({ target }) => setTo(target.value as typeof to)}
      />
      <NameField of={to} label="Name" name="subject" />
      {terms}
    </Action>
  );
}

const SCOPE_NAMES: Record<Scope, string> = {
  volume: 'a volume',
  volumegroup: 'a volume group',
  system: 'every volume',
};

/** From the page of an identity or a group. It asks on what. */
export function GrantTo({ subject }: { subject: Subject }) {
  const [scope, setScope] = useState<Scope>('volume');
  const everywhere = useCan()('iam:CreateAccessPolicy', '*');
  return (
    <Action
      label="Grant access"
      title={`Give ${nameOf(subject)} access`}
      needs="iam:CreateAccessPolicy"
      act={(fields) => create(fields, { subject, scope, target: fields.given('target') })}
      done={granted}
    >
      <Select
        label="On"
        options={['volume', 'volumegroup', ...(everywhere ? ['system'] : [])]}
        names={SCOPE_NAMES}
        value={scope}
        onChange={({ target }) => setScope(target.value as Scope)}
      />
      {scope !== 'system' && (
        <NameField of={scope === 'volume' ? 'volume' : 'volumeGroup'} label="Name" name="target" />
      )}
      {terms}
    </Action>
  );
}

/** As a `datetime-local` field has it. */
function localTime(time: string | null): string {
  if (time === null) return '';
  const date = new Date(time);
  return new Date(date.getTime() - date.getTimezoneOffset() * 60_000).toISOString().slice(0, 16);
}

function EditGrant({ grant }: { grant: AccessPolicy }) {
  const ends = localTime(grant.expiresAt);
  // Only what was changed is sent: the field has no seconds, and someone else may have changed the rest.
  const save = (fields: Entered) => {
    const [name, permissions, end] = [fields.given('name') ?? null, permissionsIn(fields), fields.text('ends')];
    const expiresAt = end ? new Date(end).toISOString() : null;
    return api.updateAccessPolicy({
      id: grant.id,
      name: name === grant.name ? undefined : name,
      permissions: permissions.join() === grant.permissions.join() ? undefined : permissions,
      expiresAt: end === ends ? undefined : expiresAt,
    });
  };
  return (
    <Action label="Edit" submit="Save" title={`Edit ${describeGrant(grant)}`} needs="iam:UpdateAccessPolicy" act={save}>
      <Field label="Name (optional)" name="name" maxLength={256} defaultValue={grant.name ?? ''} />
      <Checks label="Permissions" name="permissions" options={PERMISSIONS} chosen={grant.permissions} />
      <Field label="Ends, in your time (empty for never)" name="ends" type="datetime-local" defaultValue={ends} />
    </Action>
  );
}

function ExtendGrant({ grant, end }: { grant: AccessPolicy; end: number }) {
  return (
    <Action
      label="Extend"
      title={`Extend ${describeGrant(grant)}`}
      needs="iam:UpdateAccessPolicy"
      act={({ text }) => {
        const expiresAt = new Date(Math.max(end, Date.now()) + Number(text('days')) * DAY_MS).toISOString();
        return api.updateAccessPolicy({ id: grant.id, expiresAt });
      }}
    >
      <p>
        {end > Date.now()
          ? `The days are added to its end, ${new Date(end).toLocaleString()}.`
          : 'It has ended, so the days count from now.'}
      </p>
      <Field label="Days" name="days" type="number" min={1} max={36_500} defaultValue={30} required />
    </Action>
  );
}

export function GrantActions({ grant, onRemoved }: { grant: AccessPolicy; onRemoved?: () => unknown }) {
  return (
    <>
      {grant.expiresAt && <ExtendGrant grant={grant} end={Date.parse(grant.expiresAt)} />}
      <EditGrant grant={grant} />
      <Action
        label="Remove"
        title={`Remove ${describeGrant(grant)}`}
        needs="iam:DeleteAccessPolicy"
        danger
        act={() => api.deleteAccessPolicy({ id: grant.id }).then(onRemoved)}
      >
        <p>The access that it gives ends with the next request.</p>
      </Action>
    </>
  );
}
