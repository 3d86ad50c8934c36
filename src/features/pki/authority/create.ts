import { randomBytes } from 'node:crypto';
import {
  type CaCurve,
  type CertificateInfo,
  createIntermediate,
  createRoot,
  generateKey,
  type Issuer,
  keySigner,
  type Signer,
  toPem,
} from '../../../../ca/index.js';
import { DAY_MS } from '../../../api/time.js';
import type { Config } from '../../../core/config/config.js';
import { authorities } from '../../../core/db/entity-tables.js';
import type { Keyring } from '../../../core/db/keyring.js';
import type { Authority } from '../../../core/plugin/authority.js';
import { offLock } from '../../../core/writes/off-lock.js';
import type { UnitOfWork } from '../../../core/writes/unit-of-work.js';
import type { AuthorityRecord } from '../../../policy/model/records.js';
import { issuingAuthority, statusUrls } from './authority.js';
import type { Hierarchy } from './chain.js';
import { hsmNotConfigured } from './hsm/hsm.js';
import { type AuthorityKey, authorityKeys, isInHsm, sealAuthorityKey } from './keys.js';

const ROOT_MS = 20 * 365 * DAY_MS;

export interface Maker {
  readonly config: Config;
  readonly keyring: Keyring;
  readonly authority: Authority;
}

export interface SigningRoot {
  readonly record: AuthorityRecord;
  readonly issuer: Issuer;
}

export const newAuthorityId = (): string => randomBytes(6).toString('hex');

/** The CAs as this write would leave them so far. */
export function stagedHierarchy(unit: UnitOfWork): Hierarchy {
  const records = [
    ...unit.entities.authorities.values(),
    ...unit.changes(authorities).flatMap(({ after }) => after ?? []),
  ];
  return { authorities: new Map(records.map((record) => [record.id, record])) };
}

/** Every CA starts out pending. */
export function stageAuthority(
  unit: UnitOfWork,
  id: string,
  kind: AuthorityRecord['kind'],
  { der, notAfter }: CertificateInfo,
  parent: AuthorityRecord | undefined,
): AuthorityRecord {
  return unit.put(authorities, {
    id,
    kind,
    state: 'pending',
    parentId: parent?.id ?? null,
    certificate: toPem('CERTIFICATE', der),
    crossSigned: null,
    notAfter: Math.min(notAfter, parent?.notAfter ?? notAfter),
    activatesAt: null,
    revokedAt: null,
    revocationReason: null,
    createdAt: unit.now,
  });
}

/** Runs a step that makes a CA's key or signs with one. With an HSM it does so off the revision lock: see `offLock`. */
export function keyStep<T>(unit: UnitOfWork, { authority }: Maker, name: string, step: () => Promise<T>): Promise<T> {
  return authority.hsm ? offLock(unit, name, step) : step();
}

/** Makes the key of a new CA, in the HSM if there is one, and gives what `certify` has made for it. */
export async function withNewKey<T>(
  unit: UnitOfWork,
  maker: Maker,
  { name, curve = 'p256' }: { name: string; curve?: CaCurve },
  certify: (id: string, signer: Signer) => Promise<T>,
): Promise<{ key: AuthorityKey; signer: Signer; made: T }> {
  const { keyring } = maker;
  const { hsm } = maker.authority;
  // A node that lacks the flags must not take the CA out of the HSM again.
  const present = authorityKeys.in(unit.entities).get(issuingAuthority(unit.entities)?.id ?? '');
  if (!hsm && isInHsm(keyring, present)) throw hsmNotConfigured();

  const { id, secret, ...result } = await keyStep(unit, maker, name, async () => {
    const id = newAuthorityId();
    if (!hsm) {
      const secret = generateKey(curve);
      const signer = keySigner(secret);
      return { id, secret, signer, made: await certify(id, signer) };
    }
    const signer = await hsm.generate(id, curve);
    try {
      return { id, secret: 'hsm' as const, signer, made: await certify(id, signer) };
    } catch (error) {
      await hsm.destroy(id).catch(() => {});
      throw error;
    }
  });
  return { key: sealAuthorityKey(keyring, id, secret), ...result };
}

export async function stageRoot(unit: UnitOfWork, maker: Maker): Promise<SigningRoot> {
  const { now } = unit;
  const { key, signer, made } = await withNewKey(unit, maker, { name: 'root' }, (id, signer) =>
    createRoot({ commonName: `certgate root ${id}`, signer, now, notAfter: now + ROOT_MS }),
  );
  unit.put(authorityKeys, key);
  return { record: stageAuthority(unit, key.id, 'root', made, undefined), issuer: { certificate: made, signer } };
}

export async function stageIntermediate(unit: UnitOfWork, maker: Maker, root: SigningRoot): Promise<AuthorityRecord> {
  const [{ config }, { now }] = [maker, unit];
  const { key, made } = await withNewKey(unit, maker, { name: `intermediate of ${root.record.id}` }, (id, { spki }) =>
    createIntermediate(root.issuer, {
      commonName: `certgate intermediate ${id}`,
      spki,
      now,
      notAfter: now + config.intermediateSeconds * 1000,
      ...statusUrls(config, root.record.id),
    }),
  );
  unit.put(authorityKeys, key);
  return stageAuthority(unit, key.id, 'intermediate', made, root.record);
}

/** Makes the first root and its issuing intermediate. */
export async function createAuthorities(unit: UnitOfWork, maker: Maker): Promise<void> {
  const root = await stageRoot(unit, maker);
  const intermediate = await stageIntermediate(unit, maker, root);
  for (const record of [root.record, intermediate]) unit.put(authorities, { ...record, state: 'active' });
}
