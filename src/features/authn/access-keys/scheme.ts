import { hasSignature } from '../../../api/sigv4/index.js';
import type { Core } from '../../../core/plugin/core.js';
import type { AuthScheme } from '../../../core/plugin/route.js';
import { proveByKeyToken, proveBySecret, proveBySessionToken, signerOf } from './proofs.js';
import { SESSION_FORM } from './secrets.js';

/** Never `s3`: a storage service sees such signatures, and must not be able to replay one here. */
const API_SERVICES = ['certgate', 'iam', 'sts', 'execute-api'];

export function keyScheme(core: Core): AuthScheme {
  return {
    authenticate(request) {
      const [, scheme = '', value = ''] = /^(\S+) +(.*)$/.exec(request.headers.authorization ?? '') ?? [];
      // RFC 9110 section 11.1: the name of a scheme has no case.
      switch (scheme.toLowerCase()) {
        case 'token':
          return proveByKeyToken(core, value, request);
        case 'accesskey':
          return proveBySecret(core, value, request);
        case 'bearer':
          return value.startsWith(SESSION_FORM.token) ? proveBySessionToken(core, value, request) : undefined;
        default:
          return hasSignature(request) ? signerOf(core, request, API_SERVICES) : undefined;
      }
    },
  };
}
