import type { Identity } from '../../api/identities.js';
import { api } from '../api.js';
import { useApi, useCan, useName } from '../data.js';
import { Action, type Entered } from '../parts/actions.js';
import { Assignments } from '../parts/assignments.js';
import { AttachedPolicies, RemoveMember } from '../parts/attachments.js';
import { CredentialTree } from '../parts/credential-tree.js';
import { AccessKeys, CertificateTable } from '../parts/credentials.js';
import { Empty, Loaded } from '../parts/feedback.js';
import { Field, NameField, Select, TextArea, useRoleNames } from '../parts/fields.js';
import { GrantTo } from '../parts/grant-actions.js';
import { Grants } from '../parts/grants.js';
import { IdentityFacts } from '../parts/identity-facts.js';
import { IdentityRemedies } from '../parts/identity-remedies.js';
import { IssueCertificate } from '../parts/issue-certificate.js';
import { Card, Page } from '../parts/layout.js';
import { Review } from '../parts/review.js';
import { SecondFactor } from '../parts/second-factor.js';
import { PagedTable, Table } from '../parts/tables.js';
import { NameLink, pairsOf, Secrets, When } from '../parts/values.js';
import { Decide } from './approvals.js';

function Edit({ identity: { name, description, role, attributes, dnsNames, ipAddresses } }: { identity: Identity }) {
  const roles = useRoleNames();
  const written = pairsOf(attributes).join('\n');
  // Only what was changed is sent: naming a role takes it out of a source's hands.
  const save = ({ given, text, lines, pairs }: Entered) =>
    api.updateIdentity({
      name,
      description: text('description') === description ? undefined : text('description'),
      role: given('role') === role ? undefined : given('role'),
      attributes:
        text('attributes').replaceAll('\r', '') === written
          ? undefined
          : { ...Object.fromEntries(Object.keys(attributes).map((key) => [key, null])), ...pairs('attributes') },
      dnsNames: lines('dnsNames'),
      ipAddresses: lines('ipAddresses'),
    });
  return (
    <Action label="Edit" title={`Edit ${name}`} needs="iam:UpdateIdentity" act={save}>
      <Field label="Description" name="description" defaultValue={description} />
      <Select label="Role" name="role" options={[...new Set([role, ...roles])]} />
      <TextArea label="Attributes, one KEY=VALUE a line" name="attributes" defaultValue={written} />
      <TextArea
        label="DNS names for server certificates, one a line"
        name="dnsNames"
        defaultValue={dnsNames.join('\n')}
      />
      <TextArea
        label="IP addresses for server certificates, one a line"
        name="ipAddresses"
        defaultValue={ipAddresses.join('\n')}
      />
    </Action>
  );
}

function Steps({ identity }: { identity: Identity }) {
  const { name, state, holds, kind, source } = identity;
  if (state === 'REVOKED') return null;
  const reason = <Field label="Reason" name="reason" required maxLength={1024} />;
  const revoke = async ({ text }: Entered) => {
    if (text('typed').trim().normalize('NFC') !== name) throw new Error('type the name exactly as it is shown');
    await api.revokeIdentity({ name, reason: text('reason') });
  };
  return (
    <>
      <Edit identity={identity} />
      {kind === 'user' && source === 'local' && (
        <Action
          label="Reset password"
          needs="iam:SetPassword"
          act={() => api.resetPassword({ username: name })}
          result={({ password = '' }) => <Secrets of={{ Password: password }} />}
        >
          <p>Their logins end, and they get a random password that they must change.</p>
        </Action>
      )}
      {state === 'PENDING_APPROVAL' && <Decide chosen={[identity]} />}
      {state !== 'PENDING_APPROVAL' && !holds.includes('manager') && (
        <Action
          label="Suspend"
          title={`Suspend ${name}`}
          needs="iam:SuspendIdentity"
          act={({ text }) => api.suspendIdentity({ name, reason: text('reason') })}
        >
          <p>All its credentials stop with the next request, until it is resumed.</p>
          {reason}
        </Action>
      )}
      {holds.includes('manager') && (
        <Action
          label="Resume"
          title={`Resume ${name}`}
          needs="iam:ResumeIdentity"
          primary
          act={({ text }) => api.resumeIdentity({ name, reason: text('reason') })}
        >
          {reason}
        </Action>
      )}
      <Action label="Revoke" title={`Revoke ${name}`} needs="iam:RevokeIdentity" danger act={revoke}>
        <p className="note bad">This ends the identity and every credential of it. It cannot be undone.</p>
        {reason}
        <Field label="Type its name to confirm" name="typed" required />
      </Action>
    </>
  );
}

function Memberships({ identity: { name, groups } }: { identity: Identity }) {
  const add = (
    <Action
      label="Add to group"
      needs="iam:AddGroupMember"
      act={({ text }) => api.addGroupMember({ name: text('group'), identity: name })}
      done={({ group }) => `Added ${name} to ${group}`}
    >
      <NameField of="group" label="Group" name="group" />
    </Action>
  );
  return (
    <Card title="Groups" actions={add}>
      <Table
        rows={groups}
        columns={{
          Group: (group) => <NameLink to="groups" name={group} />,
          Actions: (group) => <RemoveMember group={group} identity={name} />,
        }}
        empty={<Empty>It is in no group.</Empty>}
      />
    </Card>
  );
}

export function IdentityPage() {
  const asked = useName();
  const can = useCan();
  const query = useApi('getIdentity', { name: asked });
  return (
    <Page title={query.data?.name ?? asked} about="Identity" actions={query.data && <Steps identity={query.data} />}>
      <Loaded query={query}>
        {({ name, ...identity }) => (
          <>
            <Card>
              <IdentityFacts identity={{ name, ...identity }} />
            </Card>
            <IdentityRemedies identity={{ name, ...identity }} />
            {can('authz:ReviewAccess') && <Review list="reviewIdentity" name={name} />}
            <div className="halves">
              <Memberships identity={{ name, ...identity }} />
              <AttachedPolicies holder={{ type: 'user', name }} policies={identity.policies} />
            </div>
            <Grants
              title="Its own AccessPolicies"
              of={{ identity: name }}
              actions={
                identity.state !== 'REVOKED' &&
                can('iam:CreateAccessPolicy') && <GrantTo subject={{ identity: name }} />
              }
            />
            <Assignments name={name} />
            {(can('iam:ListCertificates') || can('iam:ListAccessKeys')) && <CredentialTree name={name} />}
            <SecondFactor name={name} />
            {can('iam:ListCertificates') && (
              <Card title="Certificates" actions={identity.state === 'ACTIVE' && <IssueCertificate name={name} />}>
                <CertificateTable of={{ identity: name }} />
              </Card>
            )}
            <AccessKeys username={name} />
            <Card title="History">
              <PagedTable
                list="getIdentityHistory"
                input={{ name }}
                columns={{
                  When: ({ time }) => <When at={time} />,
                  Step: ({ step }) => step,
                  By: ({ actor }) => actor,
                  Reason: ({ reason }) => reason,
                }}
                empty={<Empty>Its history has been archived.</Empty>}
              />
            </Card>
          </>
        )}
      </Loaded>
    </Page>
  );
}
