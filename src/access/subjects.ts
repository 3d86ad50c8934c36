import { CaError, parseSerial, readCertificates, sha256Hex } from '../../ca/index.js';
import type { Check } from '../api/checks.js';
import type { Directory } from '../policy/directory.js';
import { type Subject, subjectHolding, subjectNamed } from '../policy/volume-access.js';
import { invalid } from '../refusal.js';

/** Whom a check names, other than by `self`. `index` is its place in a batch, for the refusal of a malformed one. */
export function subjectOf(directory: Directory, check: Omit<Check, 'volume' | 'permission'>, index?: number): Subject {
  if (check.identity !== undefined) return subjectNamed(directory, check.identity);
  try {
    if (check.serial !== undefined)
      return subjectHolding(directory, directory.certificates.get(parseSerial(check.serial)));
    const [der] = readCertificates(check.certificate ?? '');
    return subjectHolding(directory, der && directory.certificates.find('hash', sha256Hex(der)));
  } catch (error) {
    if (!(error instanceof CaError)) throw error;
    const field = check.serial === undefined ? 'certificate' : 'serial';
    throw invalid(error.code, `${index === undefined ? '' : `checks[${index}].`}${field}: ${error.message}`);
  }
}
