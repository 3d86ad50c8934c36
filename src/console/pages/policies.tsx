import { useState } from 'react';
import { Link, useNavigate } from 'react-router';
import { POLICY_TEMPLATES, VOLUME_GROUP_PLACEHOLDER } from '../../api/policy-templates.js';
import { api } from '../api.js';
import { pathTo, useApi, useCan, useDebounced, useFilter, useName } from '../data.js';
import { Action } from '../parts/actions.js';
import { attach, Detach, type Holder } from '../parts/attachments.js';
import { Empty, Loaded } from '../parts/feedback.js';
import { Field, Filter, NameField, Select } from '../parts/fields.js';
import { Card, Page } from '../parts/layout.js';
import { PagedTable } from '../parts/tables.js';
import { NameLink, When } from '../parts/values.js';
import { PolicyEditor } from '../policy/editor.js';
import { Impact } from '../policy/impact.js';
import { LoseEdit } from '../policy/unsaved.js';
import { Versions } from '../policy/versions.js';

export function Policies() {
  const create = useCan()('iam:PutPolicy') && (
    <Link className="button primary" to="/new-policy">
      New policy
    </Link>
  );
  return (
    <Page
      title="Policies"
      about="Documents that allow or deny by pattern and condition. A Deny beats everything else."
      actions={create}
    >
      <Card>
        <div className="filters">
          <Filter name="search" label="Search" placeholder="Part of a name" />
        </div>
        <PagedTable
          list="listPolicies"
          input={{ search: useFilter()('search') }}
          columns={{
            Name: ({ name }) => <NameLink to="policies" name={name} />,
            Version: ({ version, builtIn }) => (builtIn ? 'built in' : version),
            'Attached to': ({ attachmentCount }) => attachmentCount,
            Changed: ({ updatedAt }) => <When at={updatedAt} />,
          }}
          empty={<Empty command="certgate policy put --help">No policy matches.</Empty>}
        />
      </Card>
    </Page>
  );
}

const TEMPLATES = Object.fromEntries(
  Object.values(POLICY_TEMPLATES).map(({ title, document }) => [title, document(VOLUME_GROUP_PLACEHOLDER)]),
);

export function NewPolicy() {
  const templates = Object.keys(TEMPLATES);
  const [name, setName] = useState('');
  const [template, setTemplate] = useState(templates[0] ?? '');
  const [changed, setChanged] = useState(false);
  const [wanted, setWanted] = useState<string>();
  const startFrom = (next: string) => {
    setTemplate(next);
    setWanted(undefined);
  };
  const navigate = useNavigate();
  return (
    <Page title="New policy" about="It changes nothing until it is attached.">
      <Card>
        <div className="filters">
          <Field label="Policy name" value={name} onChange={({ target }) => setName(target.value)} />
          <Select
            label="Start again from a template"
            options={templates}
            value={template}
            onChange={({ target }) => (changed ? setWanted : startFrom)(target.value)}
          />
        </div>
      </Card>
      {wanted && <LoseEdit onDiscard={() => startFrom(wanted)} onKeep={() => setWanted(undefined)} />}
      <PolicyEditor
        key={template}
        onChanged={setChanged}
        name={name.trim()}
        document={TEMPLATES[template]}
        version={0}
        onSaved={() => navigate(pathTo('policies', name.trim()))}
      />
    </Page>
  );
}

function Attach({ policyName }: { policyName: string }) {
  const [holder, setHolder] = useState<Holder>({ type: 'group', name: '' });
  const debounced = useDebounced(holder);
  const can = useCan();
  const named = useApi(
    debounced.type === 'group' ? 'getGroup' : 'getIdentity',
    !!debounced.name.replaceAll('.', '') && { name: debounced.name },
  ).isSuccess;
  return (
    <Action
      label="Attach"
      title={`Attach ${policyName}`}
      needs="iam:AttachPolicy"
      act={async () => void (await attach(holder, policyName))}
    >
      <Select
        label="To"
        options={['group', 'user']}
        value={holder.type}
        onChange={({ target }) => setHolder({ ...holder, type: target.value as Holder['type'] })}
      />
      <NameField
        of={holder.type === 'group' ? 'group' : 'identity'}
        label="Name"
        defaultValue={holder.name}
        onInput={({ currentTarget }) => setHolder({ ...holder, name: currentTarget.value })}
      />
      {named && can('authz:ReviewAccess') && <Impact name={policyName} attach={debounced} />}
    </Action>
  );
}

export function PolicyPage() {
  const name = useName();
  const navigate = useNavigate();
  const query = useApi('getPolicy', { name });
  // Another person's save does not replace this draft. Saving it then fails, as it starts from an older version.
  const [edition, setEdition] = useState(0);
  const startAgain = () => void query.refetch().then(() => setEdition(edition + 1));
  const remove = query.data?.builtIn === false && (
    <Action
      label="Delete policy"
      title={`Delete the policy ${name}`}
      needs="iam:DeletePolicy"
      danger
      act={() => api.deletePolicy({ name }).then(() => navigate('/policies'))}
    >
      <p>Its versions go with it. Detach it from everyone first.</p>
    </Action>
  );
  return (
    <Page title={name} about={query.data && `Policy, version ${query.data.version}`} actions={remove}>
      <Loaded query={query}>
        {(policy) => (
          <>
            {query.isFetchedAfterMount && (
              <PolicyEditor key={edition} {...policy} locked={policy.builtIn} onSaved={startAgain} />
            )}
            <Card title="Attached to" actions={<Attach policyName={name} />}>
              <PagedTable
                list="listPolicyAttachments"
                input={{ name }}
                columns={{
                  Name: (holder) => (
                    <NameLink to={holder.type === 'group' ? 'groups' : 'identities'} name={holder.name} />
                  ),
                  Type: ({ type }) => (type === 'group' ? 'group' : 'identity'),
                  Actions: (holder) => <Detach holder={holder} policyName={name} />,
                }}
                empty={<Empty>It is attached to nobody, and so has no effect.</Empty>}
              />
            </Card>
            <Versions policy={policy} onRestored={startAgain} />
          </>
        )}
      </Loaded>
    </Page>
  );
}
