import {
  type CaCurve,
  type CertificateInfo,
  createCaCsr,
  crlCovers,
  permitsHost,
  sha256Hex,
} from '../../../../ca/index.js';
import { authorities } from '../../../core/db/entity-tables.js';
import { conflict, invalid } from '../../../core/errors/refusal.js';
import type { Core } from '../../../core/plugin/core.js';
import type { UnitOfWork } from '../../../core/writes/unit-of-work.js';
import type { AuthorityRecord } from '../../../policy/model/records.js';
import { certificateOf } from './chain.js';
import { newAuthorityId, stageAuthority, withNewKey } from './create.js';
import { readCrl } from './crl-store.js';
import { heldCrlLists, importCrls, type SignedCrl } from './imported-crls.js';
import { authorityKeys } from './keys.js';
import { finishRevocations } from './revoke.js';
import { requireNonePending, schedule } from './rotation.js';

declare module '../../../core/db/tables.js' {
  interface Tables {
    /** Keys that wait for a certificate. Each is sealed for the row of authority_keys that it will have. */
    authorityRequests: { id: string; fingerprint: string; sealed: string; createdAt: Date };
  }
}

export interface ChainImport {
  /** Verified, with the root last. */
  readonly chain: readonly CertificateInfo[];
  readonly crls: readonly SignedCrl[];
  readonly allowMissingCrls: boolean;
  readonly force: boolean;
  readonly afterMs: number | undefined;
}

export async function requestIntermediate(unit: UnitOfWork, core: Core, curve: CaCurve) {
  const {
    key,
    signer,
    made: csr,
  } = await withNewKey(unit, core, { name: 'request', curve }, (id, signer) =>
    createCaCsr(signer, `certgate intermediate ${id}`),
  );
  const fingerprint = sha256Hex(signer.spki);
  const row = { ...key, fingerprint, createdAt: new Date(unit.now) };
  await unit.tx.insertInto('authorityRequests').values(row).execute();
  unit.audit('ca:RequestIntermediate', `authority:${key.id}`, { fingerprint });
  return { id: key.id, csr };
}

function stageAbove(
  unit: UnitOfWork,
  parent: AuthorityRecord | undefined,
  certificate: CertificateInfo,
): AuthorityRecord {
  const same = [...unit.entities.authorities.values()].filter((ca) => certificateOf(ca).spki.equals(certificate.spki));
  const revoked = same.find(({ state }) => state === 'revoked');
  if (revoked) throw conflict('CA_REVOKED', `chain: it holds the key of the CA ${revoked.id}, which is revoked`);
  const known = same.find(
    (ca) => certificateOf(ca).der.equals(certificate.der) && ca.parentId === (parent?.id ?? null),
  );
  return known ?? stageAuthority(unit, newAuthorityId(), parent ? 'external' : 'root', certificate, parent);
}

async function stageChain(unit: UnitOfWork, [ours, ...above]: readonly CertificateInfo[]): Promise<AuthorityRecord> {
  const request = await unit.tx
    .deleteFrom('authorityRequests')
    .where('fingerprint', '=', ours ? sha256Hex(ours.spki) : '')
    .returning(['id', 'sealed'])
    .executeTakeFirst();
  if (!ours || !request || above.length === 0) {
    throw invalid('NO_SUCH_REQUEST', 'chain: its lowest certificate is not for a CSR of ours that waits to be signed');
  }
  const parent = above.reduceRight<AuthorityRecord | undefined>((over, one) => stageAbove(unit, over, one), undefined);
  unit.put(authorityKeys, request);
  return stageAuthority(unit, request.id, 'intermediate', ours, parent);
}

/** By the CRLs that came with the chain and those held from before alike. */
async function refuseListed(unit: UnitOfWork, chain: readonly CertificateInfo[]): Promise<void> {
  for (const [index, { serial, commonNames }] of chain.entries()) {
    const issuer = chain[index + 1];
    if (issuer && (await heldCrlLists(unit, issuer, serial))) {
      throw conflict('CA_REVOKED', `chain: its issuer's CRL lists ${JSON.stringify(commonNames.join())} as revoked`);
    }
  }
}

async function lacksCrl(unit: UnitOfWork, issuerId: string, below: AuthorityRecord): Promise<boolean> {
  if (unit.current(authorityKeys, issuerId)) return false;
  const crl = await readCrl(unit.tx, issuerId);
  return !crl || Number(crl.nextUpdate) <= unit.now || !crlCovers(crl.der, certificateOf(below));
}

async function requireCrls(unit: UnitOfWork, below: AuthorityRecord): Promise<void> {
  const issuer = unit.current(authorities, below.parentId ?? '');
  if (!issuer) return;
  if (!(await lacksCrl(unit, issuer.id, below))) return requireCrls(unit, issuer);
  throw invalid(
    'CRL_MISSING',
    `crls: add the current CRL of ${JSON.stringify(certificateOf(issuer).commonNames.join())}. Verifiers that ` +
      'check CRLs refuse every certificate without it; give allowMissingCrls if you have none of those',
  );
}

export async function importIntermediate(unit: UnitOfWork, core: Core, request: ChainImport): Promise<AuthorityRecord> {
  const { chain, crls, afterMs } = request;
  requireNonePending(unit.entities);
  const barred = core.config.hostname.find((host) => !chain.every((certificate) => permitsHost(certificate, host)));
  if (barred) throw invalid('CHAIN_INVALID', `chain: its name constraints forbid this node's name ${barred}`);
  const intermediate = schedule(unit, core, await stageChain(unit, chain), afterMs);
  await importCrls(unit, crls);
  await refuseListed(unit, chain);
  if (unit.current(authorities, intermediate.id)?.state === 'revoked') {
    throw conflict('CA_REVOKED', 'chain: the CRLs list one of its certificates as revoked');
  }
  if (!request.allowMissingCrls) await requireCrls(unit, intermediate);
  await finishRevocations(unit, core, request.force);
  return intermediate;
}
