import { API_ACTIONS } from '../../policy/model/actions.js';
import { api } from '../api.js';
import { Action } from '../parts/actions.js';
import { Checks, Field } from '../parts/fields.js';
import { Card, Page } from '../parts/layout.js';
import { PagedTable } from '../parts/tables.js';
import { Tags } from '../parts/values.js';

const actionChecks = (chosen: readonly string[]) =>
  [...new Set(API_ACTIONS.map((action) => action.replace(/:.*/, ':')))].map((prefix) => (
    <Checks
      key={prefix}
      label={prefix.slice(0, -1)}
      name="actions"
      options={API_ACTIONS.filter((action) => action.startsWith(prefix))}
      chosen={chosen}
    />
  ));

export function Roles() {
  const create = (
    <Action
      label="New role"
      needs="iam:CreateRole"
      primary
      act={({ text, all }) => api.createRole({ name: text('name').trim(), actions: all('actions') })}
    >
      <Field label="Name" name="name" required />
      {actionChecks([])}
    </Action>
  );
  return (
    <Page
      title="Roles"
      about="A role decides what an identity may do in certgate. None gives access to data."
      actions={create}
    >
      <Card>
        <PagedTable
          list="listRoles"
          input={{}}
          columns={{
            Role: ({ name }) => <strong>{name}</strong>,
            Kind: ({ builtIn }) => (builtIn ? 'built in' : 'custom'),
            May: ({ actions }) =>
              actions.length === 0 ? (
                'only what everyone may for themselves'
              ) : (
                <details>
                  <summary>{actions.length} actions</summary>
                  <Tags of={actions} />
                </details>
              ),
            Actions: ({ name, actions, builtIn }) =>
              !builtIn && (
                <>
                  <Action
                    label="Edit"
                    title={`Edit ${name}`}
                    needs="iam:UpdateRole"
                    act={({ all }) => api.updateRole({ name, actions: all('actions') })}
                  >
                    {actionChecks(actions)}
                  </Action>
                  <Action
                    label="Delete"
                    title={`Delete ${name}`}
                    needs="iam:DeleteRole"
                    danger
                    act={() => api.deleteRole({ name })}
                  >
                    <p>A role can be deleted once nobody has it.</p>
                  </Action>
                </>
              ),
          }}
          empty={null}
        />
      </Card>
    </Page>
  );
}
