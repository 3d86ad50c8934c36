import { z } from 'zod';
import { parseSerial, readCsr, type VerifiedCsr } from '../../../../ca/index.js';
import { conflict, found, invalid } from '../../../core/errors/refusal.js';
import { Reply } from '../../../core/plugin/route.js';
import { getCertificate } from '../certificates/inventory.js';
import { obtainCertificate } from '../certificates/issue.js';
import { findAccount, writeAs } from './accounts.js';
import { base64url } from './jws.js';
import { listNames, requireOrderable } from './names.js';
import { isOpen, orderReply, ownOrder, secondsUntil } from './orders.js';
import type { SignedRequest } from './requests.js';
import type { OrderRow } from './tables.js';

const finalization = z.object({ csr: base64url });

/** The order's names, with the CSR's CN first so that it becomes the certificate's: lego names its files after it. */
function matchingNames(csr: VerifiedCsr, { names }: OrderRow): string[] {
  if (csr.otherSanCount > 0) throw invalid('CSR_MISMATCH', 'the CSR asks for names that are not DNS names');
  const asked = [...new Set([...csr.commonNames, ...csr.dnsNames].map((name) => name.toLowerCase()))];
  if (asked.length === names.length && asked.every((name) => names.includes(name))) return asked;
  throw invalid('CSR_MISMATCH', `the CSR is for ${listNames(asked)}, but the order is for ${listNames(names)}`);
}

/** RFC 8555 section 7.4. A refused CSR leaves the order ready for another. */
export async function finalize(request: SignedRequest): Promise<Reply> {
  const { core, http } = request;
  const signer = await request.byAccount('self:RenewCertificate');
  const { usage } = signer.account;
  const csr = readCsr(request.payload(finalization).csr);
  const finalized = await writeAs(core, signer, async (unit, identity) => {
    const { tx, now } = unit;
    const order = await ownOrder(tx, signer, http.params.id);
    if (!isOpen(order, now)) {
      throw conflict(
        'ORDER_NOT_READY',
        `the order ${order.serial ? 'has its certificate' : 'has ended; make another'}`,
      );
    }
    requireOrderable(unit.entities, identity, usage, order.names);
    const dnsNames = matchingNames(csr, order);
    // RFC 8555 section 11.1.
    if (await findAccount(tx, 'fingerprint', csr.fingerprint)) {
      throw invalid('ACCOUNT_KEY_IN_CSR', "a certificate needs a key of its own, not an account's");
    }
    const ttlSeconds = secondsUntil(order.notAfter, now);
    const { serial } = await obtainCertificate(unit, core.authority, identity, {
      spki: csr.spki,
      usage,
      dnsNames,
      // Clients such as dehydrated learn from the alternative names alone what a certificate is for.
      nameAsDnsName: true,
      ttlSeconds,
    });
    await tx.updateTable('acmeOrders').set({ serial }).where('id', '=', order.id).execute();
    return { ...order, serial };
  });
  return orderReply(request, signer, finalized);
}

/** RFC 8555 section 7.4.2. The URL goes on working after the order has been purged. */
export async function downloadCertificate(request: SignedRequest): Promise<Reply> {
  const { db, replica, clock } = request.core;
  const { identity } = await request.reader();
  const serial = parseSerial(request.http.params.id ?? '');
  const record = replica.entities.certificates.get(serial);
  const { id } = found(record?.identityId === identity.id ? record : undefined, 'certificate', serial);
  const { certificate, chain } = await getCertificate(db, replica.entities, id, clock());
  return new Reply(200, certificate + chain, { 'content-type': 'application/pem-certificate-chain' });
}
