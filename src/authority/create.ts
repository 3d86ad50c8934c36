import { type KeyObject, randomBytes } from 'node:crypto';
import {
  type CertificateInfo,
  createIntermediate,
  createRoot,
  generateKey,
  keySigner,
  spkiOf,
  toPem,
} from '../../ca/index.js';
import type { Config } from '../config/config.js';
import { authorities } from '../db/directory-mirrors.js';
import type { Keyring } from '../db/keyring.js';
import type { Unit } from '../writes/unit.js';
import { crlUrl } from './authority.js';
import { authorityKeys, sealAuthorityKey } from './keys.js';

const YEAR_MS = 365 * 86_400_000;
const ROOT_MS = 20 * YEAR_MS;
const INTERMEDIATE_MS = 5 * YEAR_MS;

/** Makes a root and an issuing intermediate. */
export async function createAuthorities(unit: Unit, config: Config, keyring: Keyring): Promise<void> {
  const { now } = unit;
  const store = (id: string, parentId: string | null, { der, notAfter }: CertificateInfo, key: KeyObject) => {
    const kind = parentId === null ? 'root' : 'intermediate';
    const certificate = toPem('CERTIFICATE', der);
    unit.put(authorities, {
      id,
      kind,
      state: 'active',
      parentId,
      certificate,
      notAfter,
      revokedAt: null,
      revocationReason: null,
      activatesAt: null,
      crossSigned: null,
      createdAt: now,
    });
    unit.put(authorityKeys, sealAuthorityKey(keyring, id, key));
  };

  const [rootId, id] = [randomBytes(6).toString('hex'), randomBytes(6).toString('hex')];
  const [rootKey, key] = [generateKey(), generateKey()];
  const signer = keySigner(rootKey);
  const root = await createRoot({ commonName: `certgate root ${rootId}`, signer, now, notAfter: now + ROOT_MS });
  const intermediate = await createIntermediate(
    { certificate: root, signer },
    {
      commonName: `certgate intermediate ${id}`,
      spki: spkiOf(key),
      now,
      notAfter: now + INTERMEDIATE_MS,
      crlUrl: crlUrl(config, rootId),
    },
  );
  store(rootId, null, root, rootKey);
  store(id, rootId, intermediate, key);
}
