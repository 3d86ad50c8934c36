import { sql } from 'kysely';
import { showTime } from '../../api/fields.js';
import type { Actor } from '../../core/callers/caller.js';
import { writeTrustBundle } from '../../core/data-dir/files.js';
import { recordTime } from '../../core/db/clock-watch.js';
import { certificates } from '../../core/db/entity-tables.js';
import { StartupError } from '../../core/errors/refusal.js';
import type { Core } from '../../core/plugin/core.js';
import type { UnitOfWork } from '../../core/writes/unit-of-work.js';
import { certificateOf, intermediateIn, trustBundle } from '../../features/pki/authority/chain.js';
import { stagedHierarchy, stageIntermediate, stageRoot } from '../../features/pki/authority/create.js';
import { finishRevocations, stageRevocation } from '../../features/pki/authority/revoke.js';
import { activate, rotateWhenDue } from '../../features/pki/authority/rotation.js';
import { revokeCertificate } from '../../features/pki/certificates/revoke.js';
import type { AuthorityRecord, CertificateRecord } from '../../policy/model/records.js';

const OPERATOR: Actor = { type: 'system', name: 'clock confirm' };

export interface ClockConfirmation {
  readonly time: string;
  /** The ids of the CAs, and the serials of the certificates, that are not valid yet. */
  readonly futureAuthorities: string[];
  readonly futureCertificates: string[];
  readonly revoked: boolean;
  /** The root was among those revoked, so clients need the new trust bundle. */
  readonly newRoot: boolean;
}

const futureAuthorities = ({ entities, now }: UnitOfWork): AuthorityRecord[] =>
  [...entities.authorities.values()].filter((ca) => ca.state !== 'revoked' && certificateOf(ca).notBefore > now);

async function futureCertificates(unit: UnitOfWork): Promise<CertificateRecord[]> {
  const { rows } = await sql<{ id: string }>`
    select id from certificates where not_before > ${new Date(unit.now)} and revoked_at is null
  `.execute(unit.tx);
  return rows.flatMap(({ id }) => unit.current(certificates, id) ?? []);
}

/** Says whether the root had to be replaced. */
async function revokeAuthorities(unit: UnitOfWork, core: Core, future: readonly AuthorityRecord[]): Promise<boolean> {
  for (const ca of future) stageRevocation(unit, ca, 'superseded');
  const newRoot = future.some(({ kind, state }) => kind === 'root' && state === 'active');
  if (newRoot && !intermediateIn(stagedHierarchy(unit), 'pending')) {
    activate(unit, await stageIntermediate(unit, core, await stageRoot(unit, core)));
  }
  await finishRevocations(unit, core, true);
  return newRoot;
}

/**
 * Takes the present time as right. What a clock that ran ahead has dated in the future is revoked only on request,
 * since to a clock that is behind, everything looks so.
 */
export async function confirmClock(core: Core, revoke: boolean): Promise<ClockConfirmation> {
  const { config, db, replica, clockWatch } = core;
  await clockWatch.read(db);
  const doubt = clockWatch.doubt();
  if (doubt?.against === 'database') throw new StartupError(`Nothing was changed, as ${doubt.detail}.`);

  const confirm = async (unit: UnitOfWork) => {
    const time = showTime(unit.now);
    await recordTime(unit.tx);
    unit.audit('system:ConfirmClock', 'system', { time });
    const [authorities, leaves] = [futureAuthorities(unit), await futureCertificates(unit)];
    if (revoke) for (const leaf of leaves) revokeCertificate(unit, leaf, 'superseded');
    return {
      time,
      futureAuthorities: authorities.map(({ id }) => id),
      futureCertificates: leaves.map(({ id }) => id),
      revoked: revoke,
      newRoot: revoke && (await revokeAuthorities(unit, core, authorities)),
    };
  };
  clockWatch.disregardRecord();
  const confirmation = await core.write(OPERATOR, confirm);
  // The intermediate may have ended meanwhile, and `admin recover` needs one.
  await rotateWhenDue(core);
  writeTrustBundle(config, trustBundle(replica.entities, core.clock()));
  return confirmation;
}
