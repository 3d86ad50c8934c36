import { useState } from 'react';
import { Link } from 'react-router';
import type { Input } from '../../api/requests.js';
import type { AccessPath } from '../../api/reviews.js';
import { PERMISSIONS, type Permission, type Scope } from '../../policy/model/records.js';
import { api } from '../api.js';
import { call, inDays, useCan } from '../data.js';
import { Action } from './actions.js';
import { Export } from './export.js';
import { Empty } from './feedback.js';
import { Checks, Field, NameField, Select } from './fields.js';
import { Card } from './layout.js';
import { PagedTable } from './tables.js';
import { Badge, NameLink, Tags, When } from './values.js';

export function ruleOf({ type, id, sid, name, scope }: AccessPath): string {
  return type === 'accessPolicy' ? (name ?? `AccessPolicy at ${scope} scope`) : `policy ${id}${sid ? ` › ${sid}` : ''}`;
}

export function Grant({ scope, target }: { scope: Scope; target?: string }) {
  const [to, setTo] = useState<'identity' | 'group'>('identity');
  return (
    <Action
      label="Grant access"
      title={`Grant access to ${target ?? 'every volume'}`}
      needs="iam:CreateAccessPolicy"
      primary={scope === 'volume'}
      act={({ text, given, all }) =>
        api.createAccessPolicy({
          subject: to === 'group' ? { group: text('subject') } : { identity: text('subject') },
          scope,
          target,
          permissions: all<Permission>('permissions'),
          expiresAt: given('days') && inDays(Number(text('days'))),
        })
      }
    >
      <Select
        label="To"
        options={['identity', 'group']}
        value={to}
        onChange={({ target }) => setTo(target.value as typeof to)}
      />
      <NameField of={to} label="Name" name="subject" />
      <Checks label="Permissions" name="permissions" options={PERMISSIONS} chosen={['read']} />
      <Field label="Days until it ends (optional)" name="days" type="number" min={1} max={36_500} />
    </Action>
  );
}

export function Grants({ title = 'AccessPolicies', of }: { title?: string; of: Input<'listAccessPolicies'> }) {
  const can = useCan();
  if (!can('iam:ListAccessPolicies')) return null;
  return (
    <Card title={title}>
      <PagedTable
        list="listAccessPolicies"
        input={of}
        columns={{
          To: ({ subject }) =>
            'group' in subject ? (
              <>
                group <NameLink to="groups" name={subject.group} />
              </>
            ) : (
              <NameLink to="identities" name={subject.identity} />
            ),
          On: ({ scope, target }) =>
            target ? `${scope === 'volume' ? 'volume' : 'volume group'} ${target}` : 'every volume',
          Permissions: ({ permissions }) => <Tags of={permissions} />,
          Ends: ({ expiresAt }) => <When at={expiresAt} />,
          Actions: ({ id }) => (
            <Action
              label="Remove"
              title="Remove this AccessPolicy"
              needs="iam:DeleteAccessPolicy"
              danger
              act={() => api.deleteAccessPolicy({ id })}
            >
              <p>The access that it gives ends with the next request.</p>
            </Action>
          ),
        }}
        empty={<Empty command="certgate access grant --help">There is no AccessPolicy here.</Empty>}
      />
    </Card>
  );
}

export function Review({ list, name }: { list: 'reviewVolume' | 'reviewIdentity'; name: string }) {
  const can = useCan();
  const ofVolume = list === 'reviewVolume';
  return (
    <Card
      title={ofVolume ? 'Who can reach it' : 'Effective access'}
      actions={<Export file={`access-${name}.csv`} page={(cursor) => call(list, { name, cursor, limit: 1000 })} />}
    >
      <PagedTable
        list={list}
        input={{ name }}
        columns={{
          Identity: ofVolume && (({ identity }) => <NameLink to="identities" name={identity} />),
          Volume: !ofVolume && (({ volume }) => <NameLink to="volumes" name={volume} />),
          Permissions: ({ permissions, conditional }) => (
            <>
              <Tags of={permissions} />{' '}
              {conditional.length > 0 && (
                <>
                  <Badge>conditional</Badge> {conditional.join(', ')}
                </>
              )}
            </>
          ),
          Through: ({ via }) =>
            via
              .map((path) =>
                [path.effect === 'deny' && 'Deny', path.group && `group ${path.group}`, ruleOf(path)]
                  .filter(Boolean)
                  .join(' › '),
              )
              .join('; '),
          Actions:
            can('authz:ReviewAccess') &&
            (({ identity, volume, permissions, conditional }) => (
              <Link
                to={`/why?${new URLSearchParams({ identity, volume, permission: permissions[0] ?? conditional[0] ?? 'read' })}`}
              >
                Why?
              </Link>
            )),
        }}
        empty={<Empty>{ofVolume ? 'Nobody can reach this volume.' : 'No volume can be reached.'}</Empty>}
      />
    </Card>
  );
}
