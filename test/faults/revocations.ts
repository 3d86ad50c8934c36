import { setTimeout as sleep } from 'node:timers/promises';
import { ask } from './traffic.js';

/** While there is a healthy node and a healthy database, no revocation may take longer. */
export const REVOCATION_LIMIT_MS = 15_000;

const TICK_MS = 50;

/**
 * Revokes one identity after another, as an admin would who tries again until it works. Time counts while
 * `health.database` is true, and `health.faultyNode` is not asked.
 */
export function timeRevocations(nodes, health) {
  const seen = { revocations: 0, slowestRevocationMs: 0 };
  let running = true;
  let turn = 0;
  let waitedMs = 0;
  let tickedAt = performance.now();
  const ticking = setInterval(() => {
    const now = performance.now();
    if (health.database) waitedMs += now - tickedAt;
    tickedAt = now;
    seen.slowestRevocationMs = Math.max(seen.slowestRevocationMs, Math.round(waitedMs));
  }, TICK_MS);

  /** A conflict means that an earlier try got through. Gives up on a node as soon as it is the faulty one. */
  async function insist(path, body) {
    for (waitedMs = 0; running; await sleep(TICK_MS)) {
      const healthy = nodes.filter((node) => node !== health.faultyNode);
      const node = healthy[turn++ % healthy.length];
      let reply;
      void ask(node, 'POST', path, body).then((answer) => (reply = answer));
      while (!reply && node !== health.faultyNode) await sleep(TICK_MS);
      if (reply?.status < 300 || reply?.status === 409) return;
    }
  }

  // Making the identity is timed too, or a lock that is stuck just then would go unnoticed.
  async function revokeInTurn() {
    while (running) {
      const name = `revoked-${seen.revocations}`;
      await insist('/v1/identities', { name });
      await insist(`/v1/identities/${name}/revoke`, {});
      if (running) seen.revocations++;
    }
  }

  const loop = revokeInTurn();
  return {
    seen,
    stop() {
      running = false;
      clearInterval(ticking);
      return loop;
    },
  };
}
