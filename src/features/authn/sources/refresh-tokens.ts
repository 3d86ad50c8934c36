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

export interface TokenInUse extends KeptToken {
  readonly token: string;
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

const opened = ({ keyring }: Core, kept: KeptToken): TokenInUse => ({
  ...kept,
  token: unseal(keyring.data, placeOf(kept.linkId), kept.sealed).toString(),
});

/** Notes a try, and gives the person's token as it is now. Undefined if it has been deleted. */
export async function beginTry(core: Core, source: SourceOf<'oidc'>, id: string): Promise<TokenInUse | undefined> {
  const kept = await core.db
    .updateTable('sourceRefreshTokens')
    .set({ triedAt: new Date(core.clock()) })
    .where('linkId', '=', id)
    .where('audience', '=', audienceOf(source))
    .returning(['linkId', 'sealed'])
    .executeTakeFirst();
  // It may be sealed with a data key that this node has yet to hear of.
  await core.replica.current();
  return kept && opened(core, kept);
}

/**
 * Stores the token that takes this one's place, if there is one. Undefined if a login has replaced it meanwhile. The
 * tokens themselves are compared, because a replacement of the data key changes how the same token is sealed.
 */
export async function continueTry(core: Core, used: TokenInUse, successor?: string): Promise<TokenInUse | undefined> {
  await core.replica.current();
  return core.db.transaction().execute(async (tx) => {
    const kept = await tx
      .selectFrom('sourceRefreshTokens')
      .select(['linkId', 'sealed'])
      .where('linkId', '=', used.linkId)
      .forNoKeyUpdate()
      .executeTakeFirst();
    const present = kept && opened(core, kept);
    if (present?.token !== used.token) return undefined;
    if (successor === undefined) return present;
    const sealed = seal(core.keyring.data, placeOf(used.linkId), successor);
    await tx.updateTable('sourceRefreshTokens').set({ sealed }).where('linkId', '=', used.linkId).execute();
    return { linkId: used.linkId, sealed, token: successor };
  });
}

export async function dropToken({ db }: Core, { linkId, sealed }: KeptToken): Promise<void> {
  await db.deleteFrom('sourceRefreshTokens').where('linkId', '=', linkId).where('sealed', '=', sealed).execute();
}

/** Deletes the tokens for which the source's present settings have no use. */
export async function forgetRefreshTokens({ db }: Core, source: SourceRecord): Promise<void> {
  const inUse = isOfType(source, 'oidc') && canSync(source) ? audienceOf(source) : '';
  await db.deleteFrom('sourceRefreshTokens').where('source', '=', source.id).where('audience', '<>', inUse).execute();
}
