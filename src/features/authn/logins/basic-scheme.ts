import { isUtf8 } from 'node:buffer';
import { unauthenticated } from '../../../core/errors/refusal.js';
import type { AuthScheme } from '../../../core/plugin/route.js';
import type { PasswordChecks } from './password-checks.js';

const ACCESS_KEY_ID = /^A[KS]IA[A-Z\d]{16}$/;

/** RFC 7617, with a local password. Clients differ on whether they send UTF-8 or Latin-1. */
export function basicScheme(checks: PasswordChecks): AuthScheme {
  return {
    authenticate({ headers, address }) {
      const encoded = /^Basic +(\S+)$/i.exec(headers.authorization ?? '')?.[1];
      if (encoded === undefined) return undefined;
      const bytes = Buffer.from(encoded, 'base64');
      const [, username, password] = /^([^:]+):(.*)$/s.exec(bytes.toString(isUtf8(bytes) ? 'utf8' : 'latin1')) ?? [];
      if (username === undefined || password === undefined) {
        throw unauthenticated('INVALID_CREDENTIAL', 'Basic takes name:password in base64');
      }
      return ACCESS_KEY_ID.test(username) ? undefined : checks.proveOften({ username, password }, address);
    },
  };
}
