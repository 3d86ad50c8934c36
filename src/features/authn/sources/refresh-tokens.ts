import { seal, unseal } from '../../../core/db/sealing.js';
import type { Core } from '../../../core/plugin/core.js';
import { isOfType } from './connectors.js';
import { canSync } from './sync-status.js';
import { linkId, type SourceOf, type SourceRecord } from './tables.js';

// A provider's refresh token for each person, from their latest login, with which a sync asks about them.

export interface KeptToken {
  readonly linkId: string;
  readonly sealed: string;
}

const placeOf = (id: string) => `source_refresh_tokens/${id}`;

/** A token is good only at the issuer and for the client that it was given to. */
const audienceOf = ({ realm, settings }: SourceOf<'oidc'>) => JSON.stringify([realm, settings.clientId]);

export async function keepRefreshToken(core: Core, source: SourceOf<'oidc'>, externalId: string, token: string) {
  if (!canSync(source)) return;
  const id = linkId(source, externalId);
  const row = {
    audience: audienceOf(source),
    sealed: seal(core.keyring.data, placeOf(id), token),
    triedAt: new Date(core.clock()),
  };
  await core.db
    .insertInto('sourceRefreshTokens')
    .values({ linkId: id, source: source.id, ...row })
    .onConflict((conflict) => conflict.column('linkId').doUpdateSet(row))
    .execute();
}

/** The longest untried come first. */
export const refreshTokensOf = ({ db }: Core, source: SourceOf<'oidc'>): Promise<KeptToken[]> =>
  db
    .selectFrom('sourceRefreshTokens')
    .select(['linkId', 'sealed'])
    .where('source', '=', source.id)
    .where('audience', '=', audienceOf(source))
    .orderBy('triedAt')
    .execute();

export const openToken = ({ keyring }: Core, kept: KeptToken): string =>
  unseal(keyring.data, placeOf(kept.linkId), kept.sealed).toString();

/** Notes a try, and the token that takes this one's place. Undefined if a login has replaced it meanwhile. */
export async function markTried(core: Core, kept: KeptToken, successor?: string): Promise<KeptToken | undefined> {
  const sealed = successor === undefined ? kept.sealed : seal(core.keyring.data, placeOf(kept.linkId), successor);
  return core.db
    .updateTable('sourceRefreshTokens')
    .set({ sealed, triedAt: new Date(core.clock()) })
    .where('linkId', '=', kept.linkId)
    .where('sealed', '=', kept.sealed)
    .returning(['linkId', 'sealed'])
    .executeTakeFirst();
}

export async function dropToken({ db }: Core, { linkId, sealed }: KeptToken): Promise<void> {
  await db.deleteFrom('sourceRefreshTokens').where('linkId', '=', linkId).where('sealed', '=', sealed).execute();
}

/** Deletes the tokens for which the source's present settings have no use. */
export async function forgetRefreshTokens({ db }: Core, source: SourceRecord): Promise<void> {
  const inUse = isOfType(source, 'oidc') && canSync(source) ? audienceOf(source) : '';
  await db.deleteFrom('sourceRefreshTokens').where('source', '=', source.id).where('audience', '<>', inUse).execute();
}
