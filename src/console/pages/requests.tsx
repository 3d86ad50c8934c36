import { useState } from 'react';
import type { AccessRequest } from '../../api/access-requests.js';
import { accessInWords, durationInWords } from '../../api/access-words.js';
import { ACCESS_REQUEST_STATES } from '../../api/choices.js';
import { PERMISSIONS, type Permission, type Scope } from '../../policy/model/records.js';
import { api } from '../api.js';
import { useCan, useFilter, useMe } from '../data.js';
import { Action } from '../parts/actions.js';
import { Empty } from '../parts/feedback.js';
import { Checks, Field, Filter, NameField, Select } from '../parts/fields.js';
import { Card, Page } from '../parts/layout.js';
import { type Columns, PagedTable } from '../parts/tables.js';
import { Badge, NameLink, When } from '../parts/values.js';

const PLACES = { volume: 'One volume', volumegroup: 'A volume group', system: 'Every volume' };
const HOURS = [1, 4, 8, 24, 72, 168, 720, 2160, 8760];
const DURATIONS = Object.fromEntries(HOURS.map((hours) => [hours * 3600, durationInWords(hours * 3600)]));

const termsOf = (request: AccessRequest) => `${accessInWords(request)} for ${durationInWords(request.ttlSeconds)}`;

function Ask() {
  const [scope, setScope] = useState<Scope>('volume');
  return (
    <Action
      label="Ask for access"
      primary
      act={({ text, given, all }) =>
        api.createAccessRequest({
          scope,
          target: given('target'),
          permissions: all<Permission>('permissions'),
          ttlSeconds: Number(text('ttlSeconds')),
          reason: text('reason'),
        })
      }
    >
      <Select
        label="To"
        options={Object.keys(PLACES)}
        names={PLACES}
        value={scope}
        onChange={({ target }) => setScope(target.value as Scope)}
      />
      {scope !== 'system' && (
        <NameField of={scope === 'volume' ? 'volume' : 'volumeGroup'} label="Name" name="target" />
      )}
      <Checks label="Permissions" name="permissions" options={PERMISSIONS} chosen={['read']} />
      <Select label="For" name="ttlSeconds" options={Object.keys(DURATIONS)} names={DURATIONS} defaultValue="28800" />
      <Field label="Reason" name="reason" required maxLength={1024} />
    </Action>
  );
}

function Answer({ request }: { request: AccessRequest }) {
  const me = useMe();
  const { id, identity, reason, approvals, requiredApprovals } = request;
  const summary = (
    <>
      <p>
        <bdi>{identity}</bdi> asks for {termsOf(request)}.
      </p>
      <p className="note">
        <bdi>{reason}</bdi>
      </p>
    </>
  );
  const note = <Field label="Reason (optional)" name="reason" maxLength={1024} />;
  return (
    <>
      {!approvals.some(({ by }) => by === me.name) && (
        <Action
          label="Approve"
          title={`Approve the request of ${identity}`}
          act={({ given }) => api.approveAccessRequest({ id, reason: given('reason') })}
        >
          {summary}
          <p>
            {approvals.length + 1 < (requiredApprovals ?? 1)
              ? 'It needs a second approver after you.'
              : 'The access begins now, and ends by itself.'}
          </p>
          {note}
        </Action>
      )}
      <Action
        label="Reject"
        title={`Reject the request of ${identity}`}
        danger
        act={({ given }) => api.rejectAccessRequest({ id, reason: given('reason') })}
      >
        {summary}
        {note}
      </Action>
    </>
  );
}

function Progress({ state, approvals, requiredApprovals, decidedBy, decisionReason }: AccessRequest) {
  const people = state === 'REJECTED' ? [decidedBy] : state === 'CANCELLED' ? [] : approvals.map(({ by }) => by);
  return (
    <>
      <Badge>{state}</Badge>{' '}
      {people.length > 0 && (
        <>
          {['APPROVED', 'REJECTED'].includes(state) ? 'by' : 'approved by'} <bdi>{people.join(' and ')}</bdi>
        </>
      )}
      {state === 'PENDING' && (requiredApprovals === 2 || approvals.length > 0) && (
        <div className="muted">needs two approvers</div>
      )}
      {decisionReason && (
        <div className="muted">
          <bdi>{decisionReason}</bdi>
        </div>
      )}
    </>
  );
}

const WHO: Columns<AccessRequest> = { Who: ({ identity }) => <NameLink to="identities" name={identity} /> };
const TERMS: Columns<AccessRequest> = {
  'Asks for': termsOf,
  Reason: ({ reason }) => <bdi>{reason}</bdi>,
  Asked: ({ createdAt }) => <When at={createdAt} />,
  State: (request) => <Progress {...request} />,
};

const cancelButton = (request: AccessRequest) =>
  request.state === 'PENDING' && (
    <Action label="Withdraw" title="Withdraw your request" act={() => api.cancelAccessRequest({ id: request.id })}>
      <p>You asked for {termsOf(request)}.</p>
    </Action>
  );

export function Requests() {
  const can = useCan();
  const state = useFilter()<AccessRequest['state']>('state');
  const decides = can('iam:CreateAccessPolicy');
  return (
    <Page title="Access requests" about="A request that has no answer within 7 days expires." actions={<Ask />}>
      {decides && (
        <Card title="Waiting for an answer">
          <PagedTable
            list="listAccessRequests"
            input={{ only: 'decidable' }}
            columns={{ ...WHO, ...TERMS, Actions: (request) => <Answer request={request} /> }}
            empty={<Empty>No request waits for you.</Empty>}
          />
        </Card>
      )}
      <Card title="Your requests">
        <PagedTable
          list="listAccessRequests"
          input={{ only: 'own' }}
          columns={{ ...TERMS, Actions: cancelButton }}
          empty={<Empty>You have not asked for any access.</Empty>}
        />
      </Card>
      {(decides || can('iam:ListAccessPolicies')) && (
        <Card title="All requests">
          <div className="filters">
            <Filter
              name="state"
              label="State"
              options={ACCESS_REQUEST_STATES}
              names={Object.fromEntries(ACCESS_REQUEST_STATES.map((one) => [one, one.toLowerCase()]))}
            />
          </div>
          <PagedTable
            list="listAccessRequests"
            input={{ state }}
            columns={{ ...WHO, ...TERMS }}
            empty={<Empty>No request matches.</Empty>}
          />
        </Card>
      )}
    </Page>
  );
}
