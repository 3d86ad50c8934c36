import type { Reenrollment } from '../../api/enrollment.js';
import { api } from '../api.js';
import { Action } from './actions.js';
import { Field } from './fields.js';
import { Card, Facts } from './layout.js';
import { Paged, Table } from './tables.js';
import { Badge, Fingerprint, NameLink, When } from './values.js';

const KEYS: Record<Reenrollment['key'], { text: string; tone: string }> = {
  same: { text: 'the key that it had', tone: 'good' },
  earlier: { text: 'a key that it replaced', tone: 'warn' },
  revoked: { text: 'a key that was revoked', tone: 'bad' },
  new: { text: 'a new key', tone: 'warn' },
};

const keyOf = ({ key: which }: Reenrollment) => <span className={`badge ${KEYS[which].tone}`}>{KEYS[which].text}</span>;

/** A machine that was reinstalled cannot go on using its old certificate after it has asked for a new one. */
const usedSince = ({ lastUsedAt, requestedAt }: Reenrollment) =>
  lastUsedAt !== null && Date.parse(lastUsedAt) > Date.parse(requestedAt);

function oldCertificate(request: Reenrollment) {
  const { validCertificates, lastUsedAt, lastUsedFrom } = request;
  if (validCertificates === 0) return 'None is valid';
  if (!lastUsedAt) return 'Valid, with no use recorded';
  return (
    <>
      {usedSince(request) ? <span className="badge bad">in use</span> : 'Valid, last used'} <When at={lastUsedAt} />
      {lastUsedFrom && ` from ${lastUsedFrom}`}
    </>
  );
}

/** An impostor's key may wait beside the real one, so each answer names its key. */
function Answers({ request }: { request: Reenrollment }) {
  const { identity: name, fingerprint, validCertificates } = request;
  const details = (
    <>
      <Facts
        of={{
          'Key fingerprint': <Fingerprint of={fingerprint} />,
          Key: keyOf(request),
          'Old certificate': oldCertificate(request),
        }}
      />
      <Field label="Reason (optional)" name="reason" maxLength={1024} />
    </>
  );
  return (
    <>
      <Action
        label="Approve"
        title={`Re-enrol ${name}`}
        needs="iam:ApproveIdentity"
        act={({ given }) => api.approveIdentity({ name, fingerprint, reason: given('reason') })}
      >
        <p>
          Compare the fingerprint with the one that the machine printed. This key gets the identity's groups and grants
          {validCertificates > 0 && ', and its present client certificates are revoked'}.
        </p>
        {usedSince(request) && (
          <p className="note bad">
            The old certificate has been used since this request was made, so the request may be an impostor's.
          </p>
        )}
        {details}
      </Action>
      <Action
        label="Reject"
        title={`Reject this key for ${name}`}
        needs="iam:RejectIdentity"
        danger
        act={({ given }) => api.rejectIdentity({ name, fingerprint, reason: given('reason') })}
      >
        <p>Only this request is dropped. The identity and its certificates stay as they are.</p>
        {details}
      </Action>
    </>
  );
}

/** Shows nothing while no key waits. */
export function Reenrollments() {
  return (
    <Paged list="listReenrollments" input={{}}>
      {(requests) =>
        requests.length > 0 && (
          <Card title="Re-enrolments" about="These keys ask to take over an identity that exists.">
            <Table
              rows={requests.map((request) => ({ ...request, id: `${request.identity} ${request.fingerprint}` }))}
              columns={{
                Name: ({ identity, state }) => (
                  <>
                    <NameLink to="identities" name={identity} /> {state !== 'ACTIVE' && <Badge>{state}</Badge>}
                  </>
                ),
                Kind: ({ kind, role }) => (role === 'member' ? kind : `${kind}, ${role}`),
                'Key fingerprint': (request) => (
                  <>
                    <Fingerprint of={request.fingerprint} />
                    <br />
                    {keyOf(request)}
                  </>
                ),
                'Old certificate': oldCertificate,
                From: ({ from }) => from,
                Asked: ({ requestedAt }) => <When at={requestedAt} />,
                Actions: (request) => <Answers request={request} />,
              }}
            />
          </Card>
        )
      }
    </Paged>
  );
}
