import { shellWord } from '../../api/printable.js';
import { IDENTITY_KINDS, type IdentityKind } from '../../policy/model/records.js';
import { api } from '../api.js';
import { enrollCommand } from '../enroll-command.js';
import { Action } from '../parts/actions.js';
import { Copyable } from '../parts/copy.js';
import { Empty } from '../parts/feedback.js';
import { Field, NameField, Select, TextArea } from '../parts/fields.js';
import { Card, Page } from '../parts/layout.js';
import { Effect, NAMES, Remedy, remedyInput, Since, showCredentials } from '../parts/remedy.js';
import { PagedTable } from '../parts/tables.js';
import { NameLink, Secrets, Tags, When } from '../parts/values.js';

const hours = <Field label="Hours until it ends" name="hours" type="number" min={1} defaultValue={24} required />;

function NewToken({ token, identity }: { token: string; identity: string | null | undefined }) {
  const command = `CERTGATE_ENROLLMENT_TOKEN=${shellWord(token)} ${enrollCommand(...(identity ? ['--', identity] : []))}`;
  return (
    <>
      <Secrets of={{ Token: token }} />
      <Copyable label="Enrol command" value={command} rows={4} />
      <p className="muted">
        Run it on the machine, in a folder that has your ca.pem. Change --url if the mTLS listener is elsewhere.
      </p>
    </>
  );
}

function BoundToken() {
  return (
    <Action
      label="New token for one identity"
      needs="iam:CreateEnrollmentToken"
      act={({ text }) =>
        api.createEnrollmentToken({ identity: text('identity').trim(), ttlSeconds: Number(text('hours')) * 3600 })
      }
      result={({ token, identity }) => <NewToken token={token} identity={identity} />}
    >
      <p>
        It brings back a machine that was reinstalled, and works once. Whoever uses it gets the identity with its groups
        and grants, and the identity's earlier client certificates are revoked.
      </p>
      <NameField of="identity" label="Identity" name="identity" />
      {hours}
    </Action>
  );
}

function LeakedToken({ id }: { id: string }) {
  return (
    <Remedy
      label="Revoke as leaked"
      title="Revoke this token as leaked"
      needs="iam:DeleteEnrollmentToken"
      run={(fields, dryRun) =>
        api.revokeEnrollmentToken({ id, reason: fields.given('reason'), ...remedyInput(fields, dryRun) })
      }
      show={(outcome, done) => (
        <>
          <Effect title={done ? 'Suspended' : 'Would be suspended'} rows={outcome.suspended} columns={NAMES} />
          {showCredentials(outcome, done)}
        </>
      )}
    >
      <p>The token ends, and those that it enrolled are suspended. Afterwards, resume the ones that you know.</p>
      <Field label="Reason (optional)" name="reason" maxLength={1024} />
      <Since spares="those that it enrolled" />
    </Remedy>
  );
}

export function Tokens() {
  const create = (
    <Action
      label="New token"
      needs="iam:CreateEnrollmentToken"
      primary
      act={({ text, given, lines }) =>
        api.createEnrollmentToken({
          namePattern: given('pattern'),
          kind: given<IdentityKind>('kind'),
          groups: lines('groups'),
          maxUses: Number(text('uses')),
          ttlSeconds: Number(text('hours')) * 3600,
        })
      }
      result={({ token, identity }) => <NewToken token={token} identity={identity} />}
    >
      <Field label="Names, with * and ? as wildcards" name="pattern" placeholder="node-*" />
      <Select label="Kind" name="kind" options={IDENTITY_KINDS} defaultValue="machine" />
      <TextArea label="Groups to join, one a line" name="groups" />
      <Field label="Uses" name="uses" type="number" min={1} defaultValue={1} required />
      {hours}
    </Action>
  );
  return (
    <Page
      title="Enrolment tokens"
      about="A machine that enrols with a token is approved at once, with its maker's permissions."
      actions={
        <>
          <BoundToken />
          {create}
        </>
      }
    >
      <Card>
        <PagedTable
          list="listEnrollmentTokens"
          input={{}}
          columns={{
            Names: ({ identity, namePattern }) =>
              identity ? (
                <>
                  only <NameLink to="identities" name={identity} />
                </>
              ) : (
                <code>{namePattern}</code>
              ),
            Kind: ({ kind }) => kind,
            Groups: ({ groups }) => <Tags of={groups} />,
            Used: ({ uses, maxUses }) => `${uses} of ${maxUses}`,
            Ends: ({ expiresAt }) => <When at={expiresAt} />,
            Maker: ({ createdBy }) => createdBy,
            Actions: ({ id }) => (
              <>
                <Action
                  label="Delete"
                  title="Delete this token"
                  needs="iam:DeleteEnrollmentToken"
                  danger
                  act={() => api.deleteEnrollmentToken({ id })}
                >
                  <p>Machines that have enrolled with it stay as they are.</p>
                </Action>
                <LeakedToken id={id} />
              </>
            ),
          }}
          empty={<Empty command="certgate token create --help">There are no tokens.</Empty>}
        />
      </Card>
    </Page>
  );
}
