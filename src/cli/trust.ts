import { once } from 'node:events';
import type { IncomingMessage } from 'node:http';
import { get } from 'node:https';
import { type Command, Option } from 'commander';
import { CaError, type CertificateInfo, isIssuedBy, sha256Hex, toPem } from '../../ca/index.js';
import type { Client } from '../sdk/client/client.js';
import { ConnectionError } from '../sdk/client/errors.js';
import { CliError, EXIT } from './exit.js';
import { BUNDLE_PATH, casIn } from './published.js';
import { readCertificateFile, type Session, urlsIn } from './session.js';
import { fingerprint } from './values.js';

const MAX_BUNDLE_BYTES = 256 * 1024;
const TIMEOUT_MS = 30_000;

export interface TrustOptions {
  readonly caFingerprint?: string | undefined;
}

export interface PublicListener {
  readonly client: Client;
  /** The trust bundle by which `client` judges the server, as PEM. */
  readonly ca: string;
}

export function withTrustOptions(command: Command): Command {
  const help = 'trust the root with this SHA-256, as `serve` prints it, if you have no file for --ca';
  return command.addOption(
    new Option('--ca-fingerprint <SHA256>', help).env('CERTGATE_CA_FINGERPRINT').argParser(fingerprint),
  );
}

/** The CA with this fingerprint and the CAs under it, as PEM. Anything else in the bundle is dropped. */
export function pinBundle(bundle: Uint8Array | string, pin: string): string {
  const offered = casIn(bundle);
  const root = offered.find(({ der, isCa }) => isCa && sha256Hex(der) === pin);
  if (!root) {
    throw new CliError(`the server's trust bundle has no CA with the fingerprint ${pin}, so nothing was sent to it`);
  }
  // A Set's loop also visits what is added on the way.
  const trusted = new Set<CertificateInfo>([root]);
  for (const issuer of trusted) for (const ca of offered) if (ca.isCa && isIssuedBy(ca, issuer)) trusted.add(ca);
  return [...trusted].map(({ der }) => toPem('CERTIFICATE', der)).join('');
}

/** The one request to a server that is not yet trusted. It carries nothing, and its answer counts only once pinned. */
async function fetchUntrusted(url: string): Promise<Buffer> {
  const options = { agent: false, rejectUnauthorized: false, signal: AbortSignal.timeout(TIMEOUT_MS) };
  // A fault before the reply rejects the wait for it, and a later one ends the reading.
  const request = get(new URL(BUNDLE_PATH, url), options).on('error', () => {});
  try {
    const [reply] = (await once(request, 'response')) as [IncomingMessage];
    if (reply.statusCode !== 200) throw new Error(`it answered ${reply.statusCode}`);
    let bundle = Buffer.alloc(0);
    for await (const chunk of reply) {
      bundle = Buffer.concat([bundle, chunk]);
      if (bundle.length > MAX_BUNDLE_BYTES) throw new Error(`it sent more than ${MAX_BUNDLE_BYTES} bytes`);
    }
    return bundle;
  } catch (error) {
    const why = Reflect.get(Object(error), 'message') || Reflect.get(Object(error), 'code');
    throw new ConnectionError(`no trust bundle from ${new URL(url).origin}: ${why}`, false, error);
  } finally {
    request.destroy();
  }
}

async function fetchPinned(urls: readonly string[], pin: string): Promise<string> {
  let failure: unknown;
  for (const url of urls) {
    try {
      return pinBundle(await fetchUntrusted(url), pin);
    } catch (error) {
      failure = error instanceof CaError ? new CliError(`${url} sent no trust bundle: ${error.message}`) : error;
    }
  }
  throw failure;
}

/** A client for the public listener, which trusts --ca-fingerprint if that is given, and otherwise --ca. */
export async function connectPublic(
  session: Session,
  { caFingerprint }: TrustOptions,
  authorization?: string,
): Promise<PublicListener> {
  const url = session.required('publicUrl');
  const file = session.setting('ca');
  const ca = caFingerprint ? await fetchPinned(urlsIn(url), caFingerprint) : file && readCertificateFile(file);
  if (!ca)
    throw new CliError('give --ca FILE or --ca-fingerprint SHA256, so that the server can be trusted', EXIT.usage);
  return { client: session.connect(url, { ca, authorization }), ca };
}
