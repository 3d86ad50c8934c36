import { Link } from 'react-router';
import { pathTo, useCan } from '../data.js';
import { Copyable } from './copy.js';

const TONES: Record<string, string> = {
  ACTIVE: 'good',
  active: 'good',
  valid: 'good',
  success: 'good',
  allow: 'good',
  gain: 'good',
  added: 'good',
  ok: 'good',
  allowed: 'good',
  used: 'good',
  unused: 'warn',
  APPROVED: 'good',
  PENDING: 'warn',
  PENDING_APPROVAL: 'warn',
  pending: 'warn',
  SUSPENDED: 'warn',
  suspended: 'warn',
  conditional: 'warn',
  changed: 'warn',
  altered: 'warn',
  REJECTED: 'bad',
  REVOKED: 'bad',
  revoked: 'bad',
  denied: 'bad',
  deny: 'bad',
  loss: 'bad',
  removed: 'bad',
  failed: 'bad',
};

export function Badge({ children }: { children: string }) {
  return (
    <span className={`badge ${TONES[children] ?? ''}`}>
      {children === 'PENDING_APPROVAL' ? 'pending' : children.toLowerCase()}
    </span>
  );
}

export function Tags({ of }: { of: readonly string[] }) {
  return (
    <span className="tags">
      {of.map((text) => (
        <span key={text} className="badge">
          {text}
        </span>
      ))}
    </span>
  );
}

export const pairsOf = (labels: Readonly<Record<string, string>>): string[] =>
  Object.entries(labels).map((pair) => pair.join('='));

const PAGE_NEEDS = {
  identities: 'iam:GetIdentity',
  groups: 'iam:GetGroup',
  volumes: 'storage:GetVolume',
  'volume-groups': 'storage:GetVolumeGroup',
  policies: 'iam:GetPolicy',
} as const;

/** A name, which is a link for those who may open such pages. */
export function NameLink({ to, name }: { to: keyof typeof PAGE_NEEDS; name: string }) {
  const text = <bdi>{name}</bdi>;
  return useCan()(PAGE_NEEDS[to]) ? <Link to={pathTo(to, name)}>{text}</Link> : text;
}

const UNITS = [
  ['year', 31_536_000],
  ['month', 2_592_000],
  ['day', 86_400],
  ['hour', 3600],
  ['minute', 60],
] as const;
const relative = new Intl.RelativeTimeFormat('en');

export function When({ at }: { at: string | null | undefined }) {
  if (!at) return <span className="muted">never</span>;
  const seconds = (Date.parse(at) - Date.now()) / 1000;
  const [unit, size] = UNITS.find(([, length]) => Math.abs(seconds) >= length * (length > 86_400 ? 2 : 1)) ?? [];
  return (
    <time dateTime={at} title={new Date(at).toLocaleString()}>
      {unit && size ? relative.format(Math.round(seconds / size), unit) : 'just now'}
    </time>
  );
}

/** Whole, since a part would be easy to match with another key. */
export function Fingerprint({ of }: { of: string | null }) {
  return of ? (
    <code className="fingerprint">{of.replace(/.{8}(?!$)/g, '$& ')}</code>
  ) : (
    <span className="muted">no key yet</span>
  );
}

export function Secrets({ of }: { of: Record<string, string> }) {
  return (
    <>
      <p className="note warn">Copy this now. It is not shown again.</p>
      {Object.entries(of).map(([label, value]) => (
        <Copyable key={label} label={label} value={value} />
      ))}
    </>
  );
}
