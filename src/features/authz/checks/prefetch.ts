import type { Entities } from '../../../policy/model/entities.js';
import { certificateIn, identityIn, type Question } from './subjects.js';

/** Asking it for a string makes V8 work out that string's hash, by a call that would keep later lookups apart. */
const HASHING = new Set([' ']);

/**
 * Brings what some decisions will read into the processor's cache. It decides nothing: its result only keeps the
 * compiler from dropping the reads.
 *
 * One decision follows some twenty pointers, each of which waits for main memory. Taking one step for all questions
 * before the next lets the processor wait for many at once, as long as each loop stays short and calls nothing slow.
 */
export function prefetch(entities: Entities, questions: readonly Question[]): number {
  const { identities, volumes, grants } = entities;
  // Reading a packed record is mostly work and not waiting, and it would be done twice.
  if (identities.isMostlyPacked) return 0;
  let read = 0;
  for (const { key, check } of questions) if (HASHING.has(key) || HASHING.has(check.volume)) read++;

  const shown = questions.map((question) => certificateIn(entities, question));
  for (const certificate of shown) if (certificate) read += certificate.identityId.length + certificate.notAfter;
  const subjects = questions.map((question, at) => {
    const certificate = shown[at];
    return certificate ? identities.get(certificate.identityId) : identityIn(entities, question);
  });
  for (const subject of subjects) {
    if (subject) read += subject.id.length + subject.name.length + subject.groupIds.length + subject.policyIds.length;
  }

  const targets = questions.map(({ check }) => volumes.find('name', check.volume));
  for (const target of targets) if (target) read += target.id.length + target.volumeGroupId.length;
  const onTargets = targets.map((target) => grants.on(target?.id ?? ''));
  for (const bySubject of onTargets) if (bySubject instanceof Map) read += bySubject.size;
  const grantLists = onTargets.map((bySubject, at) => bySubject.get(subjects[at]?.id ?? ''));
  for (const grant of grantLists.map((list) => list?.[0]))
    if (grant) read += grant.id.length + grant.permissions.length;
  return read;
}

/** For single checks. Those that one revision read lets through arrive together, and so can be fetched as a batch. */
export function prefetchTogether(replica: { readonly entities: Entities }): (question: Question) => Promise<unknown> {
  let waiting: Question[] = [];
  let fetched: Promise<unknown> = Promise.resolve();
  const fetchWaiting = () => {
    const questions = waiting;
    waiting = [];
    return prefetch(replica.entities, questions);
  };
  return (question) => {
    if (waiting.push(question) === 1) fetched = Promise.resolve().then(fetchWaiting);
    return fetched;
  };
}
