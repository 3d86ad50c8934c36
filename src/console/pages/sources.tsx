import { type GroupMapping, serversOf } from '../../api/source-settings.js';
import type { Source, SourceTest, SyncReport } from '../../api/sources.js';
import { api } from '../api.js';
import { Action } from '../parts/actions.js';
import { Empty } from '../parts/feedback.js';
import { Field } from '../parts/fields.js';
import { Card, Facts, Page } from '../parts/layout.js';
import { Paged, Table } from '../parts/tables.js';
import { Badge, Tags, When } from '../parts/values.js';
import { SourceForm } from './source-form.js';

const CHANGES_SHOWN = 200;

const showMapping = ({ external, group, role }: GroupMapping) =>
  `${external} → ${[group, role].filter(Boolean).join(', ')}`;

const showWarnings = (warnings: readonly string[]) =>
  warnings.map((warning) => (
    <p key={warning} className="note bad">
      Warning: {warning}
    </p>
  ));

function testResult({ steps, person }: SourceTest) {
  return (
    <>
      <Table
        rows={steps}
        columns={{
          Step: (step) => step.name,
          Result: ({ ok }) => <Badge>{ok ? 'ok' : 'failed'}</Badge>,
          Detail: ({ detail }) => detail,
        }}
      />
      {person && (
        <Facts
          of={{
            'Groups found': <Tags of={person.externalGroups} />,
            Mappings: <Tags of={person.mappings.map(showMapping)} />,
            Role: person.role,
            Groups: <Tags of={person.groups} />,
          }}
        />
      )}
    </>
  );
}

function report({ dryRun, people, counts, changes = [], warnings }: SyncReport) {
  return (
    <>
      {showWarnings(warnings)}
      <p>
        The source has {people.toLocaleString()} people. {dryRun && 'Nothing has been changed; a sync would do this:'}
      </p>
      <Tags of={Object.entries(counts).map(([change, count]) => `${count} ${change}`)} />
      <Table
        rows={changes.slice(0, CHANGES_SHOWN)}
        columns={{ Name: ({ name }) => name, Change: ({ change }) => change, Detail: ({ detail }) => detail }}
      />
      {changes.length > CHANGES_SHOWN && (
        <p className="muted">
          These are the first {CHANGES_SHOWN} of {changes.length}.
        </p>
      )}
    </>
  );
}

function SourceCard({ source }: { source: Source }) {
  const { name, type, people, sync, groupMappings } = source;
  const syncs = type === 'ldap' || Boolean(source.syncIntervalSeconds);
  const actions = (
    <>
      <Action
        label="Test connection"
        needs="iam:TestSource"
        act={({ given }) => api.testSource({ name, person: given('person') })}
        result={testResult}
      >
        <p>Tries {name} step by step, and changes nothing.</p>
        <Field label="A person's name, to see their groups and role" name="person" />
      </Action>
      {syncs &&
        [true, false].map((dryRun) => (
          <Action
            key={String(dryRun)}
            label={dryRun ? 'Preview sync' : 'Sync now'}
            needs="iam:SyncSource"
            act={() => api.syncSource({ name, dryRun })}
            result={report}
          >
            <p>
              {dryRun
                ? 'Asks the source about everyone, and shows what a sync would change.'
                : 'Creates those who are new, and suspends those who have left.'}
            </p>
          </Action>
        ))}
      <SourceForm type={type} source={source} />
      <Action
        label="Delete"
        title={`Delete ${name}`}
        needs="iam:DeleteSource"
        danger
        act={() => api.deleteSource({ name })}
      >
        <p>Its {people} people are suspended.</p>
      </Action>
    </>
  );
  const mappings = groupMappings.map(showMapping);
  return (
    <Card
      title={name}
      about={source.type === 'ldap' ? serversOf(source.url).join(', ') : source.issuer}
      actions={actions}
    >
      {sync.error && <p className="note bad">The last sync failed: {sync.error}</p>}
      {showWarnings(sync.warnings)}
      <Facts
        of={{
          Type: type.toUpperCase(),
          People: people.toLocaleString(),
          Approval: source.autoApprove ? 'automatic' : 'by a manager',
          'Last sync':
            syncs &&
            (sync.running ? `running: ${sync.running.done} ${sync.running.phase}` : <When at={sync.lastSuccessAt} />),
          Mappings: mappings.length > 0 && <Tags of={mappings} />,
        }}
      />
    </Card>
  );
}

export function Sources() {
  return (
    <Page
      title="Sources"
      about="The directories and providers that people sign in with."
      actions={
        <>
          <SourceForm type="ldap" />
          <SourceForm type="oidc" />
        </>
      }
    >
      <Paged list="listSources" input={{}}>
        {(sources) =>
          sources.length === 0 ? (
            <Card>
              <Empty command="certgate source put --help">There is no source, so only local passwords work.</Empty>
            </Card>
          ) : (
            sources.map((source) => <SourceCard key={source.name} source={source} />)
          )
        }
      </Paged>
    </Page>
  );
}
