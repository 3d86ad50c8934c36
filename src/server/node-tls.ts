import { setTimeout as sleep } from 'node:timers/promises';
import { createSecureContext, type SecureContext, type SecureContextOptions, type TlsOptions } from 'node:tls';
import { backdated } from '../../ca/index.js';
import { revisionBarrier } from '../api/revision-barrier.js';
import { writeTrustBundle } from '../core/data-dir/files.js';
import type { Core, Job } from '../core/plugin/core.js';
import { chainOf, trustBundle } from '../features/pki/authority/chain.js';
import { issueNodeCertificate, nodeIssuer } from '../features/pki/authority/node-certificates.js';
import { rotateWhenDue } from '../features/pki/authority/rotation.js';
import { claimNames, unclaimedNames } from '../features/pki/certificates/claim-node-names.js';

/** Without its database a node still shakes hands, so that the caller hears 503. */
const LONGEST_HANDSHAKE_WAIT_MS = 2000;

async function claimOwnNames({ config, replica, write }: Core): Promise<void> {
  if (unclaimedNames(config, replica.entities).length === 0) return;
  await write({ type: 'system', name: 'node' }, (unit) => claimNames(unit, config), { anyClock: true });
}

/** Keeps this node's own certificate fresh, and the CAs that it trusts current, in its listeners and in ca.pem. */
export async function keepNodeTls(
  core: Core,
  changed: (tls: SecureContextOptions) => void,
): Promise<{ current(): SecureContextOptions; job: Job }> {
  const { config, replica, clockWatch } = core;
  await claimOwnNames(core);
  // The intermediate may have ended while no node ran.
  await rotateWhenDue(core);
  let own = await issueNodeCertificate(core);

  const wanted = () => ({
    key: own.key,
    cert: own.certificate + chainOf(replica.entities, own.authorityId),
    ca: trustBundle(replica.entities, clockWatch.now()),
  });
  let tls = wanted();
  let context: SecureContext | undefined;
  let changedAt = Number.NEGATIVE_INFINITY;
  let saved = tls.ca;
  writeTrustBundle(config, saved);

  function apply(): void {
    const next = wanted();
    if (next.cert === tls.cert && next.ca === tls.ca) return;
    [tls, context, changedAt] = [next, undefined, performance.now()];
    changed(tls);
  }

  const update = revisionBarrier(async () => {
    apply();
    const now = clockWatch.now();
    // It would not be valid yet if the clock has been set back since.
    const isFresh = backdated(own.issuedAt) <= now && now < own.renewAt;
    if (isFresh && own.authorityId === nodeIssuer(replica.entities, now)?.id) return;
    own = await issueNodeCertificate(core);
    apply();
  });

  async function catchUp(): Promise<void> {
    const late = sleep(Math.min(LONGEST_HANDSHAKE_WAIT_MS, config.barrierTimeoutMs), undefined, { ref: false });
    await Promise.race([replica.current().then(update), late]).catch(() => {});
  }

  /** Nothing, once no connection that was accepted with the earlier options can still be shaking hands. */
  function contextToSwapIn(): SecureContext | undefined {
    if (performance.now() - changedAt > 2 * config.requestTimeoutMs) return undefined;
    context ??= createSecureContext(tls);
    return context;
  }

  // A handshake waits for the revision read as a request does, so a node that was paused knows a CA made meanwhile.
  // Node calls this only for clients that name the server; the others are served by the job.
  const SNICallback: TlsOptions['SNICallback'] = (_name, done) => {
    void catchUp()
      .then(contextToSwapIn)
      .then((ready) => done(null, ready), done);
  };

  const run = async () => {
    await update();
    if (saved === tls.ca) return;
    writeTrustBundle(config, tls.ca);
    saved = tls.ca;
  };
  return {
    current: () => ({ ...tls, SNICallback }),
    job: { name: "renew this node's certificate", everyMs: 250, run },
  };
}
