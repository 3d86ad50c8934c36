import { useState } from 'react';
import type { Policy } from '../../api/policies.js';
import { api } from '../api.js';
import { useApi } from '../data.js';
import { Action } from '../parts/actions.js';
import { Loaded } from '../parts/feedback.js';
import { Card } from '../parts/layout.js';
import { PagedTable, Table } from '../parts/tables.js';
import { Badge, When } from '../parts/values.js';
import { print } from './model.js';

function Diff({ name, from, to }: { name: string; from: number; to: number }) {
  const side = (statement: unknown, other: unknown, Mark: 'del' | 'ins') => {
    const kept = new Set(other ? print(other).split('\n') : []);
    const lines = statement ? print(statement).split('\n') : [];
    return (
      <pre>
        {[...lines.entries()].map(([at, line]) => (kept.has(line) ? `${line}\n` : <Mark key={at}>{`${line}\n`}</Mark>))}
      </pre>
    );
  };
  return (
    <Loaded query={useApi('diffPolicy', { name, from, to })}>
      {({ changes }) => (
        <Table
          rows={changes}
          columns={{
            Statement: ({ change, sid }) => (
              <>
                <Badge>{change}</Badge> {sid}
              </>
            ),
            [`Version ${from}`]: ({ before, after }) => side(before, after, 'del'),
            [`Version ${to}`]: ({ before, after }) => side(after, before, 'ins'),
          }}
          empty={<p className="muted">Their statements are the same.</p>}
        />
      )}
    </Loaded>
  );
}

export function Versions({ policy: { name, version: current }, onRestored }: { policy: Policy; onRestored(): void }) {
  const [compared, setCompared] = useState<number>();
  return (
    <Card title="Versions">
      <PagedTable
        list="listPolicyVersions"
        input={{ name }}
        columns={{
          Version: ({ version, restoredFrom }) => `${version}${restoredFrom ? `, a copy of ${restoredFrom}` : ''}`,
          Saved: ({ createdAt }) => <When at={createdAt} />,
          By: ({ createdBy }) => createdBy,
          Actions: ({ version }) => (
            <>
              {version > 1 && (
                <button
                  type="button"
                  aria-pressed={compared === version}
                  onClick={() => setCompared(compared === version ? undefined : version)}
                >
                  Show changes
                </button>
              )}
              {version < current && (
                <Action
                  label="Roll back"
                  title={`Roll back to version ${version}`}
                  needs="iam:PutPolicy"
                  act={() => api.rollBackPolicy({ name, version, expectedVersion: current }).then(onRestored)}
                >
                  <Diff name={name} from={current} to={version} />
                </Action>
              )}
            </>
          ),
        }}
        empty={null}
      />
      {compared && <Diff name={name} from={compared - 1} to={compared} />}
    </Card>
  );
}
