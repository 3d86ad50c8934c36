import { constants } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { TlsOptions } from 'node:tls';
import { isDeepStrictEqual } from 'node:util';
import { type Client, createClient } from '../client/index.js';
import { certificatesAsPem, type KeyPair, readBundle, readKeyPair } from './files.js';
import type { GuardOptions, Timing } from './options.js';
import { troubleWith } from './trouble.js';

interface Material {
  readonly ca: string;
  readonly own: KeyPair;
  readonly server: KeyPair | undefined;
  readonly crl: string[] | undefined;
}

/** The service's certificates and the CAs that it trusts, towards certgate and towards its own clients. */
export interface Trust {
  readonly client: Client;
  tlsOptions(): TlsOptions;
  /** Reads everything once now, and then at intervals until the guard closes. */
  follow(changed: () => void): Promise<void>;
}

/** Throws if a file cannot be used. Later, one that cannot is reported, and its last good content is kept. */
export async function openTrust(options: GuardOptions, timing: Timing, closing: AbortSignal): Promise<Trust> {
  let caInFile = await readBundle(options.caFile);
  const readServer = async () => options.server && readKeyPair(options.server);
  let material: Material = {
    ca: caInFile,
    own: await readKeyPair(options),
    server: await readServer(),
    crl: undefined,
  };
  const { url } = options;
  const client = createClient({ url, ca: material.ca, ...material.own, timeoutMs: timing.timeoutMs, retries: 1 });

  const sources: Record<string, () => Promise<Partial<Material>>> = {
    'read the client certificate': async () => ({ own: await readKeyPair(options) }),
    'read the server certificate': async () => ({ server: await readServer() }),
    // An edit of the file is the way back in for a service that has missed a whole change of root.
    async 'read the trust bundle'() {
      const ca = await readBundle(options.caFile);
      if (ca === caInFile) return {};
      caInFile = ca;
      return { ca };
    },
    // Together, since a CA without a CRL fails every handshake under it.
    'fetch the trust bundle': async () => ({
      ca: certificatesAsPem(await client.download('/pki/ca.pem')),
      crl: options.crls ? await client.downloadCrls() : undefined,
    }),
  };
  const steps = Object.entries(sources).map(([what, read]) => ({ read, trouble: troubleWith(what, options, closing) }));

  async function refresh(changed: () => void): Promise<void> {
    for (const { read, trouble } of steps) {
      try {
        const found = await read();
        const before = material;
        material = { ...before, ...found };
        const { ca, own } = material;
        if (ca !== before.ca || own.cert !== before.own.cert) client.setCredentials({ ca, ...own });
        if (!isDeepStrictEqual(material, before)) changed();
        trouble.clear();
      } catch (error) {
        trouble.report(error);
      }
    }
  }

  async function keepRefreshing(changed: () => void): Promise<void> {
    const pause = () => sleep(timing.refreshMs, true, { signal: closing, ref: false }).catch(() => false);
    while (await pause()) await refresh(changed);
  }

  return {
    client,
    tlsOptions() {
      const { ca, server, crl } = material;
      if (!server) throw new TypeError('give the guard `server: {certFile, keyFile}` to have TLS options from it');
      // Renegotiation could swap the certificate under a connection whose client is already known.
      const hardened = { minVersion: 'TLSv1.2', secureOptions: constants.SSL_OP_NO_RENEGOTIATION } as const;
      return { ...server, ca, crl, requestCert: true, rejectUnauthorized: true, ...hardened };
    },
    async follow(changed) {
      await refresh(changed);
      void keepRefreshing(changed);
    },
  };
}
