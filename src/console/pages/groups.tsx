import { useNavigate } from 'react-router';
import { api } from '../api.js';
import { useApi, useCan, useFilter, useName } from '../data.js';
import { Action } from '../parts/actions.js';
import { AttachedPolicies, RemoveMember } from '../parts/attachments.js';
import { Empty, Loaded } from '../parts/feedback.js';
import { Field, Filter, NameField } from '../parts/fields.js';
import { GrantTo } from '../parts/grant-actions.js';
import { Grants } from '../parts/grants.js';
import { Card, Page } from '../parts/layout.js';
import { Sort, useSort } from '../parts/list-controls.js';
import { PagedTable } from '../parts/tables.js';
import { Badge, NameLink, Tags, When } from '../parts/values.js';

export function Groups() {
  const create = (
    <Action
      label="New group"
      needs="iam:CreateGroup"
      primary
      act={({ text }) => api.createGroup({ name: text('name').trim(), description: text('description') })}
    >
      <Field label="Name" name="name" required />
      <Field label="Description" name="description" />
    </Action>
  );
  return (
    <Page title="Groups" about="What a group is given, each of its members has." actions={create}>
      <Card>
        <div className="filters">
          <Filter name="search" label="Search" placeholder="Part of a name" />
          <Sort />
        </div>
        <PagedTable
          list="listGroups"
          input={{ search: useFilter()('search'), sort: useSort() }}
          columns={{
            Name: ({ name }) => <NameLink to="groups" name={name} />,
            Description: ({ description }) => description,
            Members: ({ memberCount }) => memberCount.toLocaleString(),
            Policies: ({ policies }) => <Tags of={policies} />,
            Created: ({ createdAt }) => <When at={createdAt} />,
          }}
          empty={<Empty command="certgate group create NAME">No group matches.</Empty>}
        />
      </Card>
    </Page>
  );
}

export function GroupPage() {
  const name = useName();
  const query = useApi('getGroup', { name });
  const navigate = useNavigate();
  const grant = useCan()('iam:CreateAccessPolicy') && <GrantTo subject={{ group: name }} />;
  const remove = query.data?.builtIn === false && (
    <Action
      label="Delete group"
      title={`Delete the group ${name}`}
      needs="iam:DeleteGroup"
      danger
      act={() => api.deleteGroup({ name }).then(() => navigate('/groups'))}
    >
      <p>Its {query.data.memberCount} memberships and its AccessPolicies go with it.</p>
    </Action>
  );
  const add = (
    <Action
      label="Add member"
      needs="iam:AddGroupMember"
      act={({ text }) => api.addGroupMember({ name, identity: text('identity') })}
      done={({ identity }) => `Added ${identity} to ${name}`}
    >
      <NameField of="identity" label="Identity" name="identity" />
    </Action>
  );
  return (
    <Page title={name} about={query.data?.description || 'Group'} actions={remove}>
      <Loaded query={query}>
        {({ policies, memberCount }) => (
          <>
            <Grants of={{ group: name }} actions={grant} />
            <AttachedPolicies holder={{ type: 'group', name }} policies={policies} />
            <Card title="Members" about={memberCount.toLocaleString()} actions={add}>
              <PagedTable
                list="listIdentities"
                input={{ group: name }}
                columns={{
                  Name: (member) => <NameLink to="identities" name={member.name} />,
                  State: ({ state }) => <Badge>{state}</Badge>,
                  Kind: ({ kind }) => kind,
                  Actions: (member) => <RemoveMember group={name} identity={member.name} />,
                }}
                empty={<Empty>It has no members.</Empty>}
              />
            </Card>
          </>
        )}
      </Loaded>
    </Page>
  );
}
