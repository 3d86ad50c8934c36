import type { ReactNode } from 'react';
import { useSearchParams } from 'react-router';
import type { Explanation } from '../../api/reviews.js';
import { PERMISSIONS, type Permission } from '../../policy/model/records.js';
import { queries, useApi, useFilter } from '../data.js';
import { type Entered, Form } from '../parts/actions.js';
import { Loaded } from '../parts/feedback.js';
import { NameField, Select, TextArea } from '../parts/fields.js';
import { Card, Page } from '../parts/layout.js';
import { RuleLink } from '../parts/paths.js';
import { NameLink, pairsOf } from '../parts/values.js';

type Path = Explanation['paths'][number];

const CONTEXT = 'context.';
const OUTCOMES: Record<Exclude<Path['outcome'], 'applies'>, string> = {
  conditionUnmet: 'condition not met',
  error: 'cannot be evaluated',
  expired: 'has expired',
  otherPermission: 'other permissions',
};

function Chain({ steps, tone }: { steps: (readonly [kind: string, name: ReactNode] | undefined)[]; tone: string }) {
  return (
    <ol className={`chain ${tone}`}>
      {steps
        .filter((step) => !!step)
        .map(([kind, name]) => (
          <li key={kind}>
            <span className="muted">{kind}</span>
            <span>{name}</span>
          </li>
        ))}
    </ol>
  );
}

function Answer({ identity, volume, found }: { identity: string; volume: string; found: Explanation }) {
  const { allowed, reason, summary, paths, groupsWithAccess } = found;
  const who = reason === 'IDENTITY_UNKNOWN' ? <bdi>{identity}</bdi> : <NameLink to="identities" name={identity} />;
  const what = reason === 'VOLUME_UNKNOWN' ? <bdi>{volume}</bdi> : <NameLink to="volumes" name={volume} />;
  const verb = ({ outcome, effect, conditional }: Path) =>
    outcome === 'applies'
      ? `${effect === 'deny' ? 'denies' : 'allows'}${conditional ? ', on a condition' : ''}`
      : OUTCOMES[outcome];
  const tone = ({ outcome, effect }: Path) =>
    outcome === 'error' ? 'bad' : outcome !== 'applies' ? 'broken' : effect === 'deny' ? 'bad' : 'good';
  return (
    <Card title={allowed ? 'Allowed' : 'Denied'}>
      <p className={`note ${allowed ? 'good' : 'bad'}`}>{summary}</p>
      {paths.length === 0 && (
        <Chain
          tone="broken"
          steps={[
            ['identity', who],
            ['missing', 'no grant or policy'],
            ['volume', what],
          ]}
        />
      )}
      {paths.map((path) => (
        <Chain
          key={JSON.stringify(path)}
          tone={tone(path)}
          steps={[
            ['identity', who],
            path.group ? ['group', <NameLink key="group" to="groups" name={path.group} />] : undefined,
            [verb(path), <RuleLink key="rule" rule={path} />],
            ['volume', what],
          ]}
        />
      ))}
      {groupsWithAccess.length > 0 && (
        <p className="row">
          These groups have that access:{' '}
          {groupsWithAccess.map((name) => (
            <NameLink key={name} to="groups" name={name} />
          ))}
        </p>
      )}
    </Card>
  );
}

export function Why() {
  const [params, setParams] = useSearchParams();
  const filter = useFilter();
  const [identity, volume, permission = 'read'] = [
    filter('identity'),
    filter('volume'),
    filter<Permission>('permission'),
  ];
  const context = Object.fromEntries(
    [...params].flatMap(([key, value]) => (key.startsWith(CONTEXT) ? [[key.slice(CONTEXT.length), value]] : [])),
  );
  const query = useApi('explainAccess', !!identity && !!volume && { identity, volume, permission, context });
  const ask = ({ text, pairs }: Entered) => {
    const values = Object.entries(pairs('context')).map(([key, value]): [string, string] => [CONTEXT + key, value]);
    setParams([
      ...['identity', 'volume', 'permission'].map((key): [string, string] => [key, text(key).trim()]),
      ...values,
    ]);
    return queries.invalidateQueries({ queryKey: ['explainAccess'] });
  };
  return (
    <Page title="Why?" about="Ask the evaluator, and see the path from an identity to a volume.">
      <Card>
        <Form submit="Explain" act={ask}>
          <div className="filters">
            <NameField of="identity" label="Identity" name="identity" defaultValue={identity} />
            <Select label="Permission" name="permission" options={PERMISSIONS} defaultValue={permission} />
            <NameField of="volume" label="Volume" name="volume" defaultValue={volume} />
          </div>
          <TextArea
            label="Context for conditions, one KEY=VALUE a line"
            name="context"
            placeholder="aws:SourceIp=192.0.2.7"
            defaultValue={pairsOf(context).join('\n')}
          />
        </Form>
      </Card>
      <Loaded query={query}>
        {(found) => <Answer identity={identity ?? ''} volume={volume ?? ''} found={found} />}
      </Loaded>
    </Page>
  );
}
