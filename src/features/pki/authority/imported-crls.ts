import {
  type CertificateInfo,
  type CrlInfo,
  crlCovers,
  parseCrl,
  parseCrlIfBy,
  readCrls,
  sameName,
} from '../../../../ca/index.js';
import { showTime } from '../../../api/fields.js';
import { authorities } from '../../../core/db/entity-tables.js';
import { conflict, invalid } from '../../../core/errors/refusal.js';
import type { UnitOfWork } from '../../../core/writes/unit-of-work.js';
import type { AuthorityRecord } from '../../../policy/model/records.js';
import { certificateOf } from './chain.js';
import { stagedHierarchy } from './create.js';
import { readCrl, replaceCrl } from './crl-store.js';
import { authorityKeys } from './keys.js';
import { stageRevocation } from './revoke.js';
import { certifiedBy } from './statuses.js';

export interface SignedCrl extends CrlInfo {
  readonly der: Buffer;
  readonly issuer: CertificateInfo;
}

const CLOCK_SKEW_MS = 60_000;

function readSigned(der: Buffer, issuers: readonly CertificateInfo[]): SignedCrl {
  for (const issuer of issuers) {
    const crl = parseCrlIfBy(der, issuer);
    if (crl) return { ...crl, der, issuer };
  }
  throw invalid('CRL_WRONG_ISSUER', 'crls: a CRL was not signed by any CA that is known here');
}

/** Slow for a large CRL, so it is done before the write. */
export function readSignedCrls(pem: string | undefined, issuers: readonly CertificateInfo[]): SignedCrl[] {
  return pem === undefined ? [] : readCrls(pem).map((der) => readSigned(der, issuers));
}

/** One CRL is held for each CA, so it has to speak for every CA below it that is still in use. */
function requireCoverage(unit: UnitOfWork, ca: AuthorityRecord, der: Buffer): void {
  for (const { authority: below } of certifiedBy(stagedHierarchy(unit), ca.id)) {
    const inUse = below.parentId === ca.id && below.state !== 'revoked' && below.notAfter > unit.now;
    if (!inUse || crlCovers(der, certificateOf(below))) continue;
    throw invalid(
      'CRL_UNSUPPORTED',
      `crls: the CRL of the CA ${ca.id} is partial, and its distribution point is not one of ` +
        `${JSON.stringify(certificateOf(below).commonNames.join())}; give the CRL that this certificate names`,
    );
  }
}

async function store(
  unit: UnitOfWork,
  ca: AuthorityRecord,
  { der, number, thisUpdate, nextUpdate, entries }: SignedCrl,
) {
  const which = `crls: the CRL of the CA ${ca.id}`;
  if (nextUpdate <= unit.now) throw invalid('CRL_EXPIRED', `${which} ended at ${showTime(nextUpdate)}`);
  if (thisUpdate > unit.now + CLOCK_SKEW_MS) {
    throw invalid('CRL_NOT_YET_VALID', `${which} starts at ${showTime(thisUpdate)}; check the clock that signed it`);
  }
  const previous = await readCrl(unit.tx, ca.id);
  const numbered = number !== undefined && previous?.number;
  const newer = numbered ? number > BigInt(numbered) : thisUpdate >= Number(previous?.thisUpdate ?? 0);
  if (!newer && !previous?.der.equals(der)) throw conflict('CRL_NOT_NEWER', `${which} is no newer than the one held`);

  const certified = new Map(
    certifiedBy(stagedHierarchy(unit), ca.id).map(({ serial, authority }) => [serial, authority.id]),
  );
  const listed = entries.flatMap(({ serial, reason }) => {
    const below = unit.current(authorities, certified.get(serial) ?? '');
    // The revocation of a CA is final here, so it is not published as a hold.
    if (below && below.state !== 'revoked')
      stageRevocation(unit, below, reason === 'certificateHold' ? 'unspecified' : reason);
    return below?.id ?? [];
  });
  requireCoverage(unit, ca, der);
  const times = { thisUpdate: new Date(thisUpdate), nextUpdate: new Date(nextUpdate) };
  const crl = { authorityId: ca.id, number: number?.toString() ?? null, ...times, listed, der };
  if (!(await replaceCrl(unit.tx, previous, { ...crl, revision: null, staleAt: null }))) {
    throw conflict('CRL_NOT_NEWER', `${which} was replaced meanwhile`);
  }
  unit.audit('ca:ImportCrl', `authority:${ca.id}`, { number: crl.number, nextUpdate: showTime(nextUpdate), listed });
}

/** There may be several, as a company may have renewed a CA's certificate for the same key. */
function keylessSigners(unit: UnitOfWork, issuer: CertificateInfo): AuthorityRecord[] {
  return [...stagedHierarchy(unit).authorities.values()].filter((ca) => {
    const { spki, subject } = certificateOf(ca);
    return spki.equals(issuer.spki) && sameName(subject, issuer.subject) && !unit.current(authorityKeys, ca.id);
  });
}

/** Whether a CRL of `issuer` that is held here, even one that has ended, lists the serial. */
export async function heldCrlLists(unit: UnitOfWork, issuer: CertificateInfo, serial: string): Promise<boolean> {
  // Parsing a large CRL is too slow for a write, and needless unless the serial's bytes are in it.
  const bytes = Buffer.from(serial.startsWith('-') ? '' : serial.slice(serial.length % 2), 'hex');
  for (const ca of keylessSigners(unit, issuer)) {
    const der = (await readCrl(unit.tx, ca.id))?.der;
    if (der?.includes(bytes) && parseCrl(der, certificateOf(ca)).entries.some((entry) => entry.serial === serial))
      return true;
  }
  return false;
}

/**
 * Stores the CRLs, revokes the CAs that they list, and gives the ids of their issuers. Call `finishRevocations` after.
 */
export async function importCrls(unit: UnitOfWork, crls: readonly SignedCrl[]): Promise<string[]> {
  const ids = new Set<string>();
  for (const crl of crls) {
    for (const ca of keylessSigners(unit, crl.issuer)) {
      await store(unit, ca, crl);
      ids.add(ca.id);
    }
  }
  return [...ids];
}
