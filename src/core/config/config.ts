import { isIP } from 'node:net';
import { isLoopback } from '../../api/loopback.js';
import type { Setting } from './setting.js';
import { certificateSettings } from './settings/certificates.js';
import { decisionSettings } from './settings/decisions.js';
import { limitSettings } from './settings/limits.js';
import { loginSettings } from './settings/logins.js';
import { operationSettings } from './settings/operations.js';
import { processSettings } from './settings/process.js';
import { querySettings } from './settings/queries.js';

export const SETTINGS = {
  ...processSettings,
  ...certificateSettings,
  ...limitSettings,
  ...loginSettings,
  ...querySettings,
  ...decisionSettings,
  ...operationSettings,
};

export type SettingValues = {
  readonly [K in keyof typeof SETTINGS]: (typeof SETTINGS)[K] extends Setting<infer T> ? T : never;
};

export interface Config extends SettingValues {
  readonly dataDir: string;
  readonly pkiUrl: string;
  /** From CERTGATE_PKCS11_PIN. It has no flag, which every user of the host could read. */
  readonly pkcs11Pin?: string | undefined;
}

/** The names that this server's own certificate covers. */
export function ownHostnames({ host, hostname }: Config): string[] {
  const reachesLoopback = isLoopback(host) || host === '0.0.0.0' || host === '::';
  const loopback = reachesLoopback ? ['localhost', '127.0.0.1', ...(isLoopback(host) ? [host] : [])] : [];
  return [...new Set([...hostname, ...loopback])];
}

/** Where clients reach each listener. */
export function listenerUrls(config: SettingValues): Record<'mtls' | 'public' | 'http', string> {
  const [name = 'localhost'] = config.hostname;
  const host = isIP(name) === 6 ? `[${name}]` : name;
  return {
    mtls: `https://${host}:${config.mtlsPort}`,
    public: `https://${host}:${config.publicPort}`,
    http: `http://${host}:${config.httpPort}`,
  };
}
