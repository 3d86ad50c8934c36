import type { Check } from '../api/checks.js';
import type { Directory } from '../policy/directory.js';

/**
 * Brings what a batch's decisions will read into the processor's cache. It decides nothing, and its result means nothing.
 *
 * One decision follows some twenty pointers, each of which waits for main memory. Taking one step for all checks before
 * the next lets the processor wait for many at once, as long as each loop stays short and calls nothing slow.
 */
export function prefetch({ identities, certificates, volumes, grants }: Directory, checks: readonly Check[]): number {
  // A string's hash is worked out on its first use as a key, by a call that would keep the lookups apart.
  const hashing = new Set(['']);
  for (const { identity, serial, volume } of checks) {
    hashing.has(identity ?? serial ?? '');
    hashing.has(volume);
  }
  let read = 0;
  const shown = checks.map(({ serial }) => (serial === undefined ? undefined : certificates.get(serial)));
  for (const certificate of shown) read += certificate?.identityId.length ?? 0;
  for (const certificate of shown) read += certificate?.notAfter ?? 0;
  const subjects = checks.map(({ identity }, at) =>
    identity === undefined ? identities.get(shown[at]?.identityId ?? '') : identities.find('name', identity),
  );
  const targets = checks.map(({ volume }) => volumes.find('name', volume));
  for (const subject of subjects)
    read += subject ? subject.id.length + subject.name.length + subject.groupIds.length + subject.policyIds.length : 0;
  for (const target of targets) read += target?.id.length ?? 0;
  const onTargets = targets.map((target) => grants.on(target?.id ?? ''));
  for (const bySubject of onTargets) read += bySubject.size;
  const held = onTargets.map((bySubject, at) => bySubject.get(subjects[at]?.id ?? ''));
  const firsts = held.map((list) => list?.[0]);
  for (const grant of firsts) read += grant ? grant.id.length + grant.permissions.length : 0;
  return read;
}
