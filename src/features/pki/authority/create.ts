import { randomBytes } from 'node:crypto';
import {
  type CertificateInfo,
  createIntermediate,
  createRoot,
  generateKey,
  type Issuer,
  keySigner,
  spkiOf,
  toPem,
} from '../../../../ca/index.js';
import { DAY_MS } from '../../../api/time.js';
import type { Config } from '../../../core/config/config.js';
import { authorities } from '../../../core/db/entity-tables.js';
import type { Keyring } from '../../../core/db/keyring.js';
import type { UnitOfWork } from '../../../core/writes/unit-of-work.js';
import type { AuthorityRecord } from '../../../policy/model/records.js';
import { statusUrls } from './authority.js';
import type { Hierarchy } from './chain.js';
import { authorityKeys, sealAuthorityKey } from './keys.js';

const ROOT_MS = 20 * 365 * DAY_MS;

export interface Maker {
  readonly config: Config;
  readonly keyring: Keyring;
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

export async function stageRoot(unit: UnitOfWork, { keyring }: Maker): Promise<SigningRoot> {
  const [id, key, { now }] = [newAuthorityId(), generateKey(), unit];
  const signer = keySigner(key);
  const certificate = await createRoot({ commonName: `certgate root ${id}`, signer, now, notAfter: now + ROOT_MS });
  unit.put(authorityKeys, sealAuthorityKey(keyring, id, key));
  return { record: stageAuthority(unit, id, 'root', certificate, undefined), issuer: { certificate, signer } };
}

export async function stageIntermediate(
  unit: UnitOfWork,
  { config, keyring }: Maker,
  root: SigningRoot,
): Promise<AuthorityRecord> {
  const [id, key, { now }] = [newAuthorityId(), generateKey(), unit];
  const certificate = await createIntermediate(root.issuer, {
    commonName: `certgate intermediate ${id}`,
    spki: spkiOf(key),
    now,
    notAfter: now + config.intermediateSeconds * 1000,
    ...statusUrls(config, root.record.id),
  });
  unit.put(authorityKeys, sealAuthorityKey(keyring, id, key));
  return stageAuthority(unit, id, 'intermediate', certificate, root.record);
}

/** Makes the first root and its issuing intermediate. */
export async function createAuthorities(unit: UnitOfWork, config: Config, keyring: Keyring): Promise<void> {
  const root = await stageRoot(unit, { config, keyring });
  const intermediate = await stageIntermediate(unit, { config, keyring }, root);
  for (const record of [root.record, intermediate]) unit.put(authorities, { ...record, state: 'active' });
}
