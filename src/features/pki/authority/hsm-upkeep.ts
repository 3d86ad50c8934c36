import { Gauge } from 'prom-client';
import type { Warning } from '../../../api/status.js';
import type { Hsm } from '../../../core/plugin/authority.js';
import type { Core, Job } from '../../../core/plugin/core.js';
import { trustedAuthorities } from './chain.js';
import type { Crls } from './crls.js';
import type { Responders } from './responders.js';

export function hsmJobs({ replica, clock, metrics }: Core, hsm: Hsm, crls: Crls, responders: Responders): Job[] {
  const up: Gauge = new Gauge({
    name: 'certgate_hsm_up',
    help: 'Whether the HSM answers this node',
    registers: [metrics],
    collect: () => up.set(hsm.outage() ? 0 : 1),
  });
  /** What is signed only on demand would be missing when the HSM goes away. */
  const prepare = async () => {
    for (const ca of trustedAuthorities(replica.entities, clock())) await responders(ca);
    await crls.current();
  };
  return [
    { name: 'probe the HSM', everyMs: 2000, run: hsm.probe },
    { name: 'keep CRLs and OCSP responders at hand', everyMs: 15_000, run: prepare },
  ];
}

/** For a command such as `doctor`, this is the first word with the token. */
export async function hsmWarnings(hsm: Hsm | undefined): Promise<Warning[]> {
  if (hsm && !hsm.outage()) await hsm.probe().catch(() => {});
  const detail = hsm?.outage();
  return detail ? [{ code: 'HSM_UNAVAILABLE', detail }] : [];
}
