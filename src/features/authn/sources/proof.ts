import type { Caller } from '../../../core/callers/caller.js';
import { forbidden, unauthenticated, unavailable } from '../../../core/errors/refusal.js';
import type { Core } from '../../../core/plugin/core.js';
import { UnitOfWork } from '../../../core/writes/unit-of-work.js';
import type { Entities } from '../../../policy/model/entities.js';
import type { Assertion } from './assertion.js';
import { overreach, overreaching } from './mapping.js';
import type { ProviderLogin } from './oidc/relying-party.js';
import type { During } from './order.js';
import { actorFor } from './people.js';
import { SourceError } from './person.js';
import { reconcile } from './reconcile.js';
import { keepRefreshToken } from './refresh-tokens.js';
import { requireUnchanged, writeAsSource } from './source-write.js';
import { linkId, links, type SourceOf, type SourceRecord } from './tables.js';
import { noteGroups } from './warnings.js';

/** Asks a source on behalf of someone who has proved nothing yet, and so is not told its addresses or DNs. */
export async function askSource<T>(
  { clock, log }: Core,
  { id }: SourceRecord,
  ask: () => Promise<T>,
): Promise<{ answer: T; during: During }> {
  const from = clock();
  try {
    const answer = await ask();
    return { answer, during: { from, to: clock() } };
  } catch (error) {
    if (!(error instanceof SourceError)) throw error;
    if (error.kind === 'credentials') throw unauthenticated('INVALID_CREDENTIALS', error.message);
    log.warn({ source: id, detail: error.message }, 'a login through a source failed');
    if (error.kind === 'refused') throw forbidden(error.code ?? 'LOGIN_REFUSED', error.message);
    throw unavailable('SOURCE_UNAVAILABLE', `the source "${id}" cannot be reached or used; try again later`);
  }
}

/** The identity that an entry of the source is tied to, in whatever state. */
function callerFor(core: Core, source: SourceRecord, externalId: string, address: string | null): Caller {
  const { replica } = core;
  const identityId = links.in(replica.entities).get(linkId(source, externalId))?.identityId;
  if (!identityId)
    throw forbidden('IDENTITY_UNKNOWN', `this person has no identity; log in through "${source.id}" first`);
  const { id, settings, obtainedBy } = source;
  const verify = (entities: Entities, now: number) => {
    requireUnchanged(entities, source);
    const unit = new UnitOfWork(entities, core.db, actorFor(id), now);
    if (overreach(unit, source, entities.identities.get(identityId) ?? {})) throw overreaching();
  };
  return { identityId, address, credential: { type: settings.type, id, obtainedBy, renewable: false, verify } };
}

/** Creates or updates the identity of someone who has just logged in. That stands even if they then have to wait. */
export async function proveWith(
  core: Core,
  source: SourceRecord,
  assertion: Assertion,
  address: string | null,
): Promise<Caller> {
  // The source may have taken long, and the trial decides whether there is anything to write.
  await core.replica.current();
  const { refusal } = await writeAsSource(core, { name: source.id, address, isLogin: true }, (unit) => {
    requireUnchanged(unit.entities, source);
    if (assertion.missing) noteGroups(unit, source.id, { missing: assertion.missing });
    return reconcile(unit, core.config, source, assertion);
  });
  if (refusal) throw refusal;
  return callerFor(core, source, assertion.person.externalId, address);
}

/** The same after a login at a provider, whose refresh token is kept if the source is set to use it. */
export async function proveAtProvider(
  core: Core,
  source: SourceOf<'oidc'>,
  { person, refreshToken }: ProviderLogin,
  during: During,
  address: string | null,
): Promise<Caller> {
  const caller = await proveWith(core, source, { person, during }, address);
  if (refreshToken) await keepRefreshToken(core, source, person.externalId, refreshToken);
  return caller;
}
