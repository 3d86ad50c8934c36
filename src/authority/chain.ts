import type { Directory } from '../policy/directory.js';
import type { AuthorityRecord } from '../policy/records.js';

/** The CAs that verifiers should know: roots first, and then the oldest first. */
export function trustedAuthorities(directory: Directory, now: number): AuthorityRecord[] {
  return [...directory.authorities.values()]
    .filter(({ state, notAfter }) => state !== 'revoked' && notAfter > now)
    .sort((a, b) => Number(b.kind === 'root') - Number(a.kind === 'root') || a.createdAt - b.createdAt);
}

export function trustBundle(directory: Directory, now: number): string {
  return trustedAuthorities(directory, now)
    .map(({ certificate }) => certificate)
    .join('');
}

/** The intermediates from this one upwards, as PEM. */
export function chainOf(directory: Directory, authorityId: string | null): string {
  const authority = authorityId === null ? undefined : directory.authorities.get(authorityId);
  return authority?.kind === 'intermediate' ? authority.certificate + chainOf(directory, authority.parentId) : '';
}
