import type { SyncChange, SyncReport } from '../../../api/sources.js';
import { unavailable } from '../../../core/errors/refusal.js';
import type { Core } from '../../../core/plugin/core.js';
import { oidcOf } from './connectors.js';
import { linksOf, livingIdentity } from './people.js';
import { SourceError } from './person.js';
import { reconcile, skip, withdraw } from './reconcile.js';
import { beginTry, continueTry, dropToken, type KeptToken, refreshTokensOf } from './refresh-tokens.js';
import { requireUnchanged, writeAsSource } from './source-write.js';
import { interrupted, reportOf, type SyncOptions } from './sync.js';
import { type LinkRecord, links, type SourceOf } from './tables.js';

// The sync of an OIDC source. A provider lists nobody, so it is asked about each person with their refresh token.

const AT_ONCE = 8;

/** Throws a SourceError if the provider gave no verdict. */
async function recheckPerson(core: Core, source: SourceOf<'oidc'>, link: LinkRecord, dryRun: boolean) {
  let kept = await beginTry(core, source, link.id);
  if (!kept) return [];
  const from = core.clock();
  // Even a dry run stores a rotated token, since the old one is spent.
  const onRotated = async (token: string) => {
    kept &&= await continueTry(core, kept, token);
  };
  const verdict = await oidcOf(core, source).recheck(kept.token, link.externalId, onRotated);
  const during = { from, to: core.clock() };
  // A login that has brought another token meanwhile may be why this one was refused.
  kept &&= await continueTry(core, kept);
  if (!kept) return [];

  await core.replica.current();
  const changes = await writeAsSource(core, { name: source.id, dryRun }, (unit) => {
    requireUnchanged(unit.entities, source);
    if ('refusal' in verdict) return withdraw(unit, link.id, during, verdict.refusal);
    return reconcile(unit, core.config, source, { person: verdict.person, during }).changes;
  });
  if ('refusal' in verdict && !dryRun) await dropToken(core, kept);
  return changes;
}

export async function recheck(core: Core, source: SourceOf<'oidc'>, options: SyncOptions): Promise<SyncReport> {
  const { dryRun, signal, onProgress } = options;
  const tokens = await refreshTokensOf(core, source);
  await core.replica.current();
  const changes: SyncChange[] = [];
  const faults: string[] = [];

  async function ask(kept: KeptToken): Promise<void> {
    const link = links.in(core.replica.entities).get(kept.linkId);
    if (!link || !livingIdentity(core.replica.entities, link)) return dropToken(core, kept);
    try {
      changes.push(...(await recheckPerson(core, source, link, dryRun)));
    } catch (error) {
      if (!(error instanceof SourceError)) throw error;
      faults.push(error.message);
      changes.push(skip(link.name, error.message));
    }
  }

  let asked = 0;
  while (asked < tokens.length) {
    if (signal.aborted) throw interrupted();
    onProgress({ phase: 'applying', done: asked, total: tokens.length });
    const batch = tokens.slice(asked, asked + AT_ONCE);
    // Each is waited for, so that no token is still in use when the next sync takes the lease.
    for (const result of await Promise.allSettled(batch.map(ask)))
      if (result.status === 'rejected') throw result.reason;
    asked += batch.length;
    if (faults.length === asked) throw unavailable('SOURCE_UNAVAILABLE', `${faults[0]}; nobody was suspended`);
  }
  const withToken = new Set(tokens.map(({ linkId }) => linkId));
  const { entities } = core.replica;
  const unasked = linksOf(entities, source).filter(
    (link) => !withToken.has(link.id) && livingIdentity(entities, link)?.state === 'ACTIVE',
  );
  const warnings = [
    ...(faults.length > 0 ? [`the provider gave no answer about ${faults.length} people: ${faults[0]}`] : []),
    ...(unasked.length > 0
      ? [`${unasked.length} active people were not checked, as no login of theirs brought a refresh token`]
      : []),
  ];
  return reportOf(dryRun, tokens.length, changes, warnings);
}
