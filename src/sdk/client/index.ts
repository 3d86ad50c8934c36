import { Pool } from 'undici';
import { createCsr, generateKey, type KeyType } from '../../../ca/index.js';
import { type Client, clientOver } from './client.js';
import type { OpenPool } from './pool.js';
import type { ClientOptions } from './transport.js';

export type { AccessPolicy } from '../../api/access-policies.js';
export type { Certificate, IssuedCertificate } from '../../api/certificates.js';
export type { Check, CheckResult } from '../../api/checks.js';
export type { Page, Problem } from '../../api/fields.js';
export type { Identity } from '../../api/identities.js';
export { type Api, allItems, type CallOptions, type Input, type Output } from '../../api/requests.js';
export type { Volume, VolumeGroup } from '../../api/volumes.js';
export type { Reason } from '../../policy/decide/volume-access.js';
export type { Permission } from '../../policy/model/records.js';
export type { Client } from './client.js';
export { ApiError, ConnectionError, type ConnectionFault } from './errors.js';
export type { ClientOptions, Credentials } from './transport.js';

const openUndiciPool: OpenPool = (origin, options) =>
  new Pool(origin, { ...options, headersTimeout: 0, bodyTimeout: 0 });

/** A typed client for the whole API, over kept-alive connections. */
export function createClient(options: ClientOptions): Client {
  return clientOver(openUndiciPool, options);
}

/** A new private key, and the CSR that asks for its certificate, both as PEM. */
export async function createKeyAndCsr(name: string, type?: KeyType): Promise<{ key: string; csr: string }> {
  const key = generateKey(type);
  return { key: key.export({ format: 'pem', type: 'pkcs8' }).toString(), csr: await createCsr(key, name) };
}
