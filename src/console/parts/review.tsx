import { Link } from 'react-router';
import { call, useCan } from '../data.js';
import { Export } from './export.js';
import { Empty } from './feedback.js';
import { Card } from './layout.js';
import { PathSteps, WhyLink } from './paths.js';
import { PagedTable } from './tables.js';
import { Badge, NameLink, Tags } from './values.js';

export function Review({ list, name }: { list: 'reviewVolume' | 'reviewIdentity'; name: string }) {
  const reviews = useCan()('authz:ReviewAccess');
  const ofVolume = list === 'reviewVolume';
  const actions = (
    <>
      {reviews && !ofVolume && <Link to={`/report?${new URLSearchParams({ identity: name })}`}>Last use</Link>}
      <Export file={`access-${name}.csv`} page={(cursor) => call(list, { name, cursor, limit: 1000 })} />
    </>
  );
  return (
    <Card title={ofVolume ? 'Who can reach it' : 'Effective access'} actions={actions}>
      <PagedTable
        list={list}
        input={{ name }}
        columns={{
          Identity: ofVolume && (({ identity }) => <NameLink to="identities" name={identity} />),
          Volume: !ofVolume && (({ volume }) => <NameLink to="volumes" name={volume} />),
          Permissions: ({ permissions, conditional }) => (
            <>
              <Tags of={permissions} />{' '}
              {conditional.length > 0 && (
                <>
                  <Badge>conditional</Badge> {conditional.join(', ')}
                </>
              )}
            </>
          ),
          Through: ({ via }) => via.map((path) => <PathSteps key={JSON.stringify(path)} path={path} />),
          Actions:
            reviews &&
            (({ identity, volume, permissions, conditional }) => (
              <WhyLink identity={identity} volume={volume} permission={permissions[0] ?? conditional[0] ?? 'read'} />
            )),
        }}
        empty={<Empty>{ofVolume ? 'Nobody can reach this volume.' : 'No volume can be reached.'}</Empty>}
      />
    </Card>
  );
}
