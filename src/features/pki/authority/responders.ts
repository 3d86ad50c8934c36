import { delegateOcsp, type OcspResponder } from '../../../../ca/index.js';
import { DAY_MS } from '../../../api/time.js';
import type { Core } from '../../../core/plugin/core.js';
import type { AuthorityRecord } from '../../../policy/model/records.js';

/** How long a responder signs. It is replaced much sooner, so nearly all of this is left when an HSM goes away. */
const SERVES_MS = DAY_MS;
const REPLACED_AFTER_MS = 3_600_000;

/** Gives a CA's OCSP responder, whose key never leaves this process. Undefined if the CA has ended or has no key here. */
export type Responders = (ca: AuthorityRecord) => Promise<OcspResponder | undefined>;

export function createResponders({ config, replica, authority, clock }: Core): Responders {
  const held = new Map<string, { responder: OcspResponder; madeAt: number }>();
  const underWay = new Map<string, Promise<OcspResponder>>();

  return async (ca) => {
    const now = clock();
    const issuer = ca.notAfter > now && authority.issuerOf(replica.entities, ca);
    if (!issuer) return undefined;
    const last = held.get(ca.id);
    const age = last && last.madeAt <= now ? now - last.madeAt : Number.POSITIVE_INFINITY;
    if (last && age < REPLACED_AFTER_MS) return last.responder;

    const replace = async () => {
      const responder = await delegateOcsp(issuer, { now, notAfter: now + SERVES_MS + config.ocspSeconds * 1000 });
      held.set(ca.id, { responder, madeAt: now });
      return responder;
    };
    const next = underWay.get(ca.id) ?? replace().finally(() => underWay.delete(ca.id));
    underWay.set(ca.id, next);
    if (!last || age >= SERVES_MS) return next;
    // The next request tries again.
    next.catch(() => {});
    return last.responder;
  };
}
