import { backdated, buildCrl, nextCrlNumber } from '../../../../ca/index.js';
import { revisionBarrier } from '../../../api/revision-barrier.js';
import { authorities, certificates, identities } from '../../../core/db/entity-tables.js';
import { unavailable } from '../../../core/errors/refusal.js';
import type { Core } from '../../../core/plugin/core.js';
import type { AuthorityRecord } from '../../../policy/model/records.js';
import { unexpiredAuthorities } from './chain.js';
import { type CrlHead, crlHeads, readCrl, replaceCrl, type StoredCrl } from './crl-store.js';
import { isHsmFailure } from './hsm/hsm.js';
import { authorityKeys } from './keys.js';
import { nodeLeavesUnder } from './node-certificates.js';
import { crlEntries, nextLapse } from './statuses.js';

export interface Crls {
  /** The CRLs by CA, holding every change that this node has applied, and none older than any node has shown. */
  current(): Promise<ReadonlyMap<string, StoredCrl>>;
  /** The same, after signing each anew. */
  republish(): Promise<ReadonlyMap<string, StoredCrl>>;
}

/** So whoever fetches a CRL gets nearly all of its life. */
const REISSUES_PER_LIFE = 24;
const MAX_TRIES = 10;

/** Gives, by CA, the revision of the last change that its CRL must hold. */
function trackChanges({ replica }: Core): Map<string, number> {
  const changedAt = new Map<string, number>();
  // Watchers run before the position moves.
  const note = (id: string) => changedAt.set(id, replica.position.revision + 1);
  const noteAll = (isConcerned: (authority: AuthorityRecord) => boolean) => {
    for (const authority of replica.entities.authorities.values()) if (isConcerned(authority)) note(authority.id);
  };
  // All that a revoked CA has issued is on its CRL, whoever is suspended.
  const listsHolds = ({ kind, state }: AuthorityRecord) => kind === 'intermediate' && state !== 'revoked';
  replica.watch(authorities, (_, after) => void (after?.state === 'revoked' && noteAll(() => true)));
  replica.watch(certificates, (_, after) => void (after && after.revokedAt !== null && note(after.authorityId)));
  replica.watch(identities, (before, after) => {
    const holdChanged = (before?.state === 'SUSPENDED') !== (after?.state === 'SUSPENDED');
    if (holdChanged || (before?.vouchedUntil ?? null) !== (after?.vouchedUntil ?? null)) noteAll(listsHolds);
  });
  return changedAt;
}

/** A CRL is built when it is asked for after a change, so a revocation costs the same however many came before. */
export function createCrls(core: Core): Crls {
  const { config, db, replica, authority, clock } = core;
  const changedAt = trackChanges(core);
  let shown = new Map<string, StoredCrl>();
  // A restored database holds a CRL with an old number, so after loading a node trusts no CRL until it has built one.
  let builtSinceLoad = new Set<string>();
  replica.follow((commit) => {
    if (commit !== 'reloaded') return;
    changedAt.clear();
    builtSinceLoad = new Set();
  });

  async function build(id: string, head: CrlHead | undefined): Promise<StoredCrl | undefined> {
    // This comes after the head was read, so that a higher number never goes with older entries.
    await replica.current();
    // A revocation is final, and without one nothing is awaited from here to the entries. So the two agree.
    const nodeLeaves = replica.entities.authorities.get(id)?.state === 'revoked' ? await nodeLeavesUnder(db, id) : [];
    const [{ entities, position }, built, now] = [replica, builtSinceLoad, clock()];
    const ca = entities.authorities.get(id);
    const issuer = ca && authority.issuerOf(entities, ca);
    if (!issuer) return undefined;
    const lifeMs = config.crlSeconds * 1000;
    const number = nextCrlNumber(now, head?.number, shown.get(id)?.number);
    const row = {
      authorityId: id,
      number: String(number),
      thisUpdate: new Date(backdated(now)),
      nextUpdate: new Date(now + lifeMs),
      revision: position.revision,
      staleAt: new Date(Math.min(now + lifeMs / REISSUES_PER_LIFE, nextLapse(entities, now))),
      listed: [],
    };
    const entries = crlEntries(entities, ca, nodeLeaves, now);
    const der = await buildCrl(issuer, { number, now, nextUpdate: now + lifeMs, entries });
    const stored = await replaceCrl(db, head, { ...row, der }, position);
    if (stored) built.add(id);
    return stored;
  }

  function isFresh({ authorityId: id, number, revision, thisUpdate, staleAt }: CrlHead, needed: number): boolean {
    const rewound = BigInt(number ?? 0) < BigInt(shown.get(id)?.number ?? 0);
    // A node whose clock ran ahead may have signed it.
    const isCurrent = Number(thisUpdate) <= clock() && clock() < Number(staleAt);
    return builtSinceLoad.has(id) && !rewound && (revision ?? -1) >= needed && isCurrent;
  }

  /** While the HSM is away, a CRL that is due for its routine reissue will do. One that leaves something out never does. */
  function isStillTrue({ authorityId: id, revision, thisUpdate, nextUpdate }: CrlHead, needed: number): boolean {
    const until = Math.min(Number(nextUpdate), nextLapse(replica.entities, Number(thisUpdate)));
    const inForce = Number(thisUpdate) <= clock() && clock() < until;
    return builtSinceLoad.has(id) && (revision ?? -1) >= needed && inForce;
  }

  async function latest(id: string, known: CrlHead | undefined): Promise<StoredCrl | undefined> {
    const needed = changedAt.get(id) ?? 0;
    let head = known;
    const held = () => (shown.get(id)?.tag === head?.tag ? shown.get(id) : readCrl(db, id));
    for (let tries = 0; tries < MAX_TRIES; tries++) {
      if (!authorityKeys.in(replica.entities).get(id) || (head && isFresh(head, needed))) return held();
      const built = await build(id, head).catch((error: unknown) =>
        isHsmFailure(error) && head && isStillTrue(head, needed) ? held() : Promise.reject(error),
      );
      if (built) return built;
      head = (await crlHeads(db)).get(id);
    }
    throw unavailable('CRL_BUSY', 'other nodes keep replacing the CRL; try again');
  }

  // However many ask, one refresh runs at a time, on one connection, and nobody joins one that has begun.
  const refresh = revisionBarrier(async () => {
    const heads = await crlHeads(db);
    const next = new Map<string, StoredCrl>();
    for (const { id, state } of unexpiredAuthorities(replica.entities, clock())) {
      // Nobody renews the imported CRL of a revoked CA.
      if (state === 'revoked' && !authorityKeys.in(replica.entities).get(id)) continue;
      const crl = await latest(id, heads.get(id));
      if (crl) next.set(id, crl);
    }
    shown = next;
  });

  const current = () => refresh().then(() => shown);
  return {
    current,
    republish() {
      builtSinceLoad = new Set();
      return current();
    },
  };
}
