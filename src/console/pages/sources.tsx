import type { Source, SyncReport } from '../../api/sources.js';
import { api } from '../api.js';
import { Action } from '../parts/actions.js';
import { Empty } from '../parts/feedback.js';
import { Card, Facts, Page } from '../parts/layout.js';
import { Paged, Table } from '../parts/tables.js';
import { Badge, Tags, When } from '../parts/values.js';
import { SourceForm } from './source-form.js';

const CHANGES_SHOWN = 200;

function report({ dryRun, people, counts, changes = [] }: SyncReport) {
  return (
    <>
      <p>
        The directory lists {people.toLocaleString()} people.{' '}
        {dryRun && 'Nothing has been changed; a sync would do this:'}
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
  const actions = (
    <>
      <Action
        label="Test connection"
        needs="iam:TestSource"
        act={() => api.testSource({ name })}
        result={({ steps }) => (
          <Table
            rows={steps}
            columns={{
              Step: (step) => step.name,
              Result: ({ ok }) => <Badge>{ok ? 'ok' : 'failed'}</Badge>,
              Detail: ({ detail }) => detail,
            }}
          />
        )}
      >
        <p>Tries {name} step by step, and changes nothing.</p>
      </Action>
      {type === 'ldap' &&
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
                ? 'Reads the whole directory, and shows what a sync would change.'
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
  const mappings = groupMappings.map(
    ({ external, group, role }) => `${external} → ${[group, role].filter(Boolean).join(', ')}`,
  );
  return (
    <Card title={name} about={source.type === 'ldap' ? source.url : source.issuer} actions={actions}>
      {sync.error && <p className="note bad">The last sync failed: {sync.error}</p>}
      <Facts
        of={{
          Type: type.toUpperCase(),
          People: people.toLocaleString(),
          Approval: source.autoApprove ? 'automatic' : 'by a manager',
          'Last sync':
            type === 'ldap' &&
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
