import { CaError, parseSerial, readCertificates, sha256Hex } from '../../../../ca/index.js';
import type { Check } from '../../../api/checks.js';
import { invalid } from '../../../core/errors/refusal.js';
import { type Subject, subjectHolding } from '../../../policy/decide/volume-access.js';
import type { Entities } from '../../../policy/model/entities.js';
import { foldName } from '../../../policy/model/names.js';
import type { CertificateRecord, IdentityRecord } from '../../../policy/model/records.js';

/** A check, with the index that holds its subject and the key there. */
export interface Question {
  readonly check: Check;
  readonly by: 'id' | 'name' | 'serial' | 'hash';
  readonly key: string;
}

/** `index` is the check's place in a batch, for the refusal of a malformed one. */
export function questionOf(check: Check, callerId: string, index?: number): Question {
  if (check.self) return { check, by: 'id', key: callerId };
  if (check.identity !== undefined) return { check, by: 'name', key: foldName(check.identity) };
  if (check.certificateHash !== undefined) return { check, by: 'hash', key: check.certificateHash };
  try {
    if (check.serial !== undefined) return { check, by: 'serial', key: parseSerial(check.serial) };
    const [der] = readCertificates(check.certificate ?? '');
    return { check, by: 'hash', key: der ? sha256Hex(der) : '' };
  } catch (error) {
    if (!(error instanceof CaError)) throw error;
    const field = check.serial === undefined ? 'certificate' : 'serial';
    throw invalid(error.code, `${index === undefined ? '' : `checks[${index}].`}${field}: ${error.message}`);
  }
}

export function certificateIn({ certificates }: Entities, { by, key }: Question): CertificateRecord | undefined {
  return by === 'serial' ? certificates.get(key) : by === 'hash' ? certificates.find('hash', key) : undefined;
}

export function identityIn({ identities }: Entities, { by, key }: Question): IdentityRecord | undefined {
  return by === 'name' ? identities.find('name', key) : by === 'id' ? identities.get(key) : undefined;
}

export function subjectOf(entities: Entities, question: Question): Subject {
  return question.by === 'name' || question.by === 'id'
    ? { by: 'name', identity: identityIn(entities, question) }
    : subjectHolding(entities, certificateIn(entities, question));
}
