import { Link } from 'react-router';
import type { AccessPath } from '../../api/reviews.js';
import type { Scope } from '../../policy/model/records.js';
import { pathTo, useCan } from '../data.js';
import { Badge, NameLink } from './values.js';

interface Rule {
  readonly type: AccessPath['type'];
  readonly id?: string | undefined;
  readonly sid?: string | undefined;
  readonly name?: string | null | undefined;
  readonly scope?: Scope | null | undefined;
}

const GRANTS_ON: Record<Scope, string> = {
  volume: 'grant on the volume',
  volumegroup: 'grant on the volume group',
  system: 'grant on every volume',
};

/** A grant or a policy document, as a link for those who may open it. */
export function RuleLink({ rule: { type, id = '', sid, name, scope } }: { rule: Rule }) {
  const can = useCan();
  if (type === 'document') {
    return (
      <span>
        policy <NameLink to="policies" name={id} />
        {sid && <bdi className="muted"> ({sid})</bdi>}
      </span>
    );
  }
  const text = <bdi>{name ?? (scope ? GRANTS_ON[scope] : 'grant')}</bdi>;
  const opens = can('iam:GetAccessPolicy', scope === 'system' ? '*' : undefined);
  return opens ? <Link to={pathTo('grants', id)}>{text}</Link> : text;
}

/** How access comes about: the group, if there is one, and then the rule. */
export function PathSteps({ path }: { path: Rule & { group?: string | null | undefined; effect?: string } }) {
  return (
    <ol className="path">
      {path.group && (
        <li>
          group <NameLink to="groups" name={path.group} />
        </li>
      )}
      <li>
        <RuleLink rule={path} /> {path.effect === 'deny' && <Badge>deny</Badge>}
      </li>
    </ol>
  );
}

export function WhyLink(question: { identity: string; volume: string; permission: string }) {
  return <Link to={`/why?${new URLSearchParams(question)}`}>Why?</Link>;
}

export function TargetLink({ scope, target }: { scope: Scope; target: string | null }) {
  if (target === null) return 'every volume';
  return (
    <>
      {scope === 'volume' ? 'volume' : 'volume group'}{' '}
      <NameLink to={scope === 'volume' ? 'volumes' : 'volume-groups'} name={target} />
    </>
  );
}
