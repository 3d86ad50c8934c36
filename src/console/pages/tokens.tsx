import { IDENTITY_KINDS, type IdentityKind } from '../../policy/model/records.js';
import { api } from '../api.js';
import { Action } from '../parts/actions.js';
import { Empty } from '../parts/feedback.js';
import { Field, Select, TextArea } from '../parts/fields.js';
import { Card, Page } from '../parts/layout.js';
import { PagedTable } from '../parts/tables.js';
import { Secrets, Tags, When } from '../parts/values.js';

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
      result={({ token }) => <Secrets of={{ Token: token }} />}
    >
      <Field label="Names, with * and ? as wildcards" name="pattern" placeholder="node-*" />
      <Select label="Kind" name="kind" options={IDENTITY_KINDS} defaultValue="machine" />
      <TextArea label="Groups to join, one a line" name="groups" />
      <Field label="Uses" name="uses" type="number" min={1} defaultValue={1} required />
      <Field label="Hours until it ends" name="hours" type="number" min={1} defaultValue={24} required />
    </Action>
  );
  return (
    <Page
      title="Enrolment tokens"
      about="A machine that enrols with a token is approved at once, with its maker's permissions."
      actions={create}
    >
      <Card>
        <PagedTable
          list="listEnrollmentTokens"
          input={{}}
          columns={{
            Names: ({ namePattern }) => <code>{namePattern}</code>,
            Kind: ({ kind }) => kind,
            Groups: ({ groups }) => <Tags of={groups} />,
            Used: ({ uses, maxUses }) => `${uses} of ${maxUses}`,
            Ends: ({ expiresAt }) => <When at={expiresAt} />,
            Maker: ({ createdBy }) => createdBy,
            Actions: ({ id }) => (
              <Action
                label="Delete"
                title="Delete this token"
                needs="iam:DeleteEnrollmentToken"
                danger
                act={() => api.deleteEnrollmentToken({ id })}
              >
                <p>Machines that have enrolled with it stay as they are.</p>
              </Action>
            ),
          }}
          empty={<Empty command="certgate token create --help">There are no tokens.</Empty>}
        />
      </Card>
    </Page>
  );
}
