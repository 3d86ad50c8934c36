import type { Warning } from '../../../api/status.js';
import { countMachinesWithoutCertificate } from '../../../core/db/certificate-coverage.js';
import type { Capability, Core, VisibleIdentities } from '../../../core/plugin/core.js';

const MAX_NAMED = 20;

const WHAT_IT_MEANS: Readonly<Record<string, string>> = {
  TOO_MANY_WRITES: 'made more changes than --max-writes-per-minute allows; slow it down, or suspend it',
  TOO_MANY_CERTIFICATES:
    'used up its quota of certificates; stop its client, then run `certgate identity reset-credentials`',
};

async function limitWarnings({ limitHits, replica }: Core, visible: VisibleIdentities): Promise<Warning[]> {
  const hits = await limitHits.recent(Object.keys(WHAT_IT_MEANS), MAX_NAMED);
  return hits.flatMap(({ identityId, code, lastAt }) => {
    const identity = replica.entities.identities.get(identityId);
    if (!identity || identity.state === 'REVOKED' || visible?.(identity) === false) return [];
    return { code, detail: `"${identity.name}", last at ${lastAt.toISOString()}, ${WHAT_IT_MEANS[code]}` };
  });
}

async function expiryWarnings({ db, clock }: Core): Promise<Warning[]> {
  const { expired } = await countMachinesWithoutCertificate(db, clock());
  if (expired === 0) return [];
  const detail =
    `the last certificate of ${expired} ACTIVE ${expired === 1 ? 'machine' : 'machines'} has expired; ` +
    'see `certgate identity list --without-certificate expired`, and re-enrol or revoke each';
  return [{ code: 'MACHINE_CERTIFICATES_EXPIRED', detail }];
}

/** Warns of clients that run into a limit, and of machines that can no longer connect. */
export const callerWarnings: Capability = {
  open: (core) => ({
    warnings: async (visible) => (await Promise.all([limitWarnings(core, visible), expiryWarnings(core)])).flat(),
    jobs: [{ name: 'store who hit a limit', everyMs: 1000, run: () => core.limitHits.flush() }],
  }),
};
