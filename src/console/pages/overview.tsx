import { Link, Navigate } from 'react-router';
import { useApi, useCan, useMe } from '../data.js';
import { Bars } from '../parts/bars.js';
import { counted } from '../parts/each.js';
import { Empty, Loaded } from '../parts/feedback.js';
import { Card, Page } from '../parts/layout.js';
import {
  type Tally,
  UNCERTIFIED_MACHINES,
  useDecidableRequests,
  useUncertifiedMachines,
  useWaiting,
} from '../tallies.js';

const SOON_DAYS = 7;
const WARNING_PAGES: Readonly<Record<string, string>> = {
  SOURCE: '/sources',
  CA: '/authorities',
  CRL: '/authorities',
  WEBHOOK: '/webhooks',
};
const pageFor = (code: string) => WARNING_PAGES[code.split('_')[0] ?? ''];
const tallied = ({ count, more }: Tally, one: string, many: string) =>
  `${more ? 'More than ' : ''}${counted(count, one, many)}`;

export function Overview() {
  const can = useCan();
  const every = { everyMs: 30_000 };
  const status = useApi('getStatus', can('system:GetStatus') && {}, every);
  const { identities: waiting, reenrollments } = useWaiting();
  const requests = useDecidableRequests();
  const uncertified = useUncertifiedMachines(status.data);
  const expiries = useApi('countExpiries', can('iam:ListCertificates') && {});
  const decisions = useApi('countDecisions', can('authz:ListDecisions', '*') && {}, every);
  if (useMe().actions.length === 0) return <Navigate to="/account" replace />;

  const ending = expiries.data?.days.slice(0, SOON_DAYS).reduce((a, b) => a + b) ?? 0;
  const attention = [
    waiting.count > 0 && {
      text: `${tallied(waiting, 'identity waits', 'identities wait')} for approval`,
      to: '/approvals',
    },
    reenrollments.count > 0 && {
      text: `${tallied(reenrollments, 're-enrolment waits', 're-enrolments wait')} for approval`,
      to: '/approvals',
    },
    requests.count > 0 && {
      text: `${tallied(requests, 'access request waits', 'access requests wait')} for an answer`,
      to: '/requests',
    },
    uncertified.count > 0 && {
      text: `${tallied(uncertified, 'active machine has', 'active machines have')} no valid certificate`,
      to: can('iam:ListIdentities') ? `/identities?${new URLSearchParams(UNCERTIFIED_MACHINES)}` : undefined,
    },
    ending > 0 && {
      text: `${counted(ending, 'certificate ends', 'certificates end')} within ${SOON_DAYS} days, with no renewal yet`,
      to: `/certificates?status=valid&days=${SOON_DAYS}`,
    },
    status.data?.readOnly && { text: 'Storage is read-only: every write and delete is refused', to: '/volumes' },
    ...(status.data?.warnings ?? []).map(({ code, detail }) => ({ text: detail, to: pageFor(code) })),
  ].filter((item) => !!item);

  return (
    <Page title="Overview">
      <Loaded query={status}>
        {({ identities, volumes, accessPolicies, nodes }) => (
          <dl className="tiles">
            {Object.entries({
              'Active identities': identities.active,
              Suspended: identities.suspended,
              Volumes: volumes,
              AccessPolicies: accessPolicies,
              Nodes: nodes.filter(({ silent }) => !silent).length,
            }).map(([term, count]) => (
              <div key={term} className="card">
                <dt>{term}</dt>
                <dd>{count.toLocaleString()}</dd>
              </div>
            ))}
          </dl>
        )}
      </Loaded>
      <Card title="Needs attention">
        {attention.length === 0 && <Empty>Nothing that your role can see needs attention.</Empty>}
        {attention.map(({ text, to }) => (
          <p key={text} className="note warn">
            {to ? <Link to={to}>{text}</Link> : text}
          </p>
        ))}
      </Card>
      <div className="halves">
        <Loaded query={expiries}>
          {({ days }) => (
            <Card title="Coming expiries" about="Certificates not yet renewed, over 30 days">
              <Bars
                series={[['ending', 'accent']]}
                bars={days.map((count, day) => ({
                  label: day === 0 ? 'within a day' : `within ${day + 1} days`,
                  values: [count],
                }))}
              />
            </Card>
          )}
        </Loaded>
        <Loaded query={decisions}>
          {({ hours }) => (
            <Card
              title="Access decisions"
              about="By the hour, over 24 hours"
              actions={<Link to="/decisions">See the log</Link>}
            >
              <Bars
                series={[
                  ['allowed', 'accent'],
                  ['denied', 'bad'],
                ]}
                bars={hours.map(({ hour, allowed, denied }) => ({
                  label: new Date(hour).toLocaleString(undefined, {
                    weekday: 'short',
                    hour: 'numeric',
                    minute: '2-digit',
                  }),
                  values: [allowed, denied],
                }))}
              />
            </Card>
          )}
        </Loaded>
      </div>
    </Page>
  );
}
