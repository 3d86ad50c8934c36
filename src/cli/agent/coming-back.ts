import { type CertificateInfo, createCsr, isIssuedBy } from '../../../ca/index.js';
import { ApiError, type Client } from '../../sdk/client/index.js';
import { forgetSuccessor, withUnbarredKey } from '../barred-key.js';
import { CliError, EXIT } from '../exit.js';
import { leafOf } from '../files.js';
import { savePair } from '../key-pair.js';
import { shellWord } from '../output.js';
import type { Log, Plan } from './plan.js';
import { oweReload } from './reload.js';

const NO_LONGER_COUNTS = ['CERTIFICATE_REVOKED', 'CERTIFICATE_EXPIRED', 'CERTIFICATE_UNKNOWN'];

/**
 * Whether a renewal failed because the certificate will never work again. A handshake gives no reason, so there the
 * certificate's end and the fresh trust bundle, `cas`, have to tell.
 */
export function isBeyondRenewal(
  failure: unknown,
  leaf: CertificateInfo,
  cas: readonly CertificateInfo[] | undefined,
): boolean {
  if (failure instanceof ApiError) return NO_LONGER_COUNTS.includes(failure.code);
  return leaf.notAfter < Date.now() || cas?.some((ca) => isIssuedBy(leaf, ca)) === false;
}

/** Asks for re-enrolment, and saves the certificate if a manager has approved by now. Throws while it waits. */
export async function reenroll(client: Client, plan: Plan, leaf: CertificateInfo, log: Log): Promise<void> {
  const [name = ''] = leaf.commonNames;
  const onBarred = () => log('info', `${plan.own.key} was revoked as compromised, so a new key asks to re-enrol`);
  const { key, answer } = await withUnbarredKey(plan.own, { keyType: plan.keyType, onBarred }, async (own) =>
    client.enroll({ csr: await createCsr(own, name), name, reenroll: true }),
  );
  const { state, fingerprint, certificate, chain = '', certificateStatus } = answer;
  if (state === 'PENDING_APPROVAL') {
    const approval = `certgate identity approve ${shellWord(name)} --fingerprint ${fingerprint}`;
    throw new CliError(`"${name}" has asked to re-enrol, and waits for a manager to run: ${approval}`, EXIT.refused);
  }
  if (!certificate || certificateStatus !== 'valid') {
    throw new CliError(`"${name}" is ${state}, so it gets no certificate until a manager resumes it`, EXIT.refused);
  }
  if (leafOf(certificate).serial === leaf.serial) {
    throw new CliError("certgate says that the certificate is valid, so check this machine's clock");
  }
  oweReload(plan);
  savePair(plan.own, key, certificate + chain);
  forgetSuccessor(plan.own);
  log('info', `re-enrolled as "${name}"`);
}
