import { existsSync, readFileSync } from 'node:fs';
import type { CertificateInfo } from '../../../ca/index.js';
import { ApiError, type Client } from '../../sdk/client/index.js';
import { CliError, EXIT } from '../exit.js';
import { writeWhole } from '../files.js';
import { type PairFiles, readPair, tlsIdentity } from '../key-pair.js';
import { BUNDLE_PATH, CRLS_PATH, type CrlSet, casIn, isListed, readCrlSet } from '../published.js';
import { renewPair, type Usage } from '../renewing.js';
import { explainFailure, openClient, readCertificateFile } from '../session.js';
import { isBeyondRenewal, reenroll } from './coming-back.js';
import type { Log, Plan } from './plan.js';
import { oweReload, reloadIfOwed } from './reload.js';
import { changeOfCa, renewalTime } from './schedule.js';

/** Keeps the files of one plan, a round at a time. All that matters is on disk, so others may renew too. */
export class Keeper {
  #crls: CrlSet = [];
  /** Only a bundle that has just been fetched says anything about a change of CA. */
  #cas: CertificateInfo[] | undefined;
  /** When each is due, and when it ends. */
  readonly dates = new Map<Usage, { renewAt: number; notAfter: number }>();

  constructor(
    private readonly plan: Plan,
    private readonly log: Log,
  ) {}

  /** Does whatever is due, and gives the failures. None of them keeps the other steps from their work. */
  async round(): Promise<unknown[]> {
    const { plan, log } = this;
    const { own, server } = plan;
    const steps: Record<string, () => unknown> = {
      'fetch the trust bundle': () => this.#keepBundle(),
      'fetch the CRLs': () => this.#keepCrls(),
      'renew the client certificate': () => this.#keepPair('client', own).catch((failure) => this.#comeBack(failure)),
      'renew the server certificate': () => server && this.#keepPair('server', server),
      reload: () => reloadIfOwed(plan, log),
    };
    const failures: unknown[] = [];
    for (const [what, step] of Object.entries(steps)) {
      try {
        await step();
      } catch (error) {
        failures.push(error);
        log('error', `cannot ${what}: ${error instanceof Error ? error.message : error}`);
      }
    }
    return failures;
  }

  /** Each call reads the files again, since the step before may have replaced them. */
  async #call<T>(listener: 'mtls' | 'public', ask: (client: Client) => Promise<T>): Promise<T> {
    const { urls, publicUrls, own, ca } = this.plan;
    const pair = listener === 'mtls' ? readPair(own) : undefined;
    const url = pair ? urls : publicUrls;
    const client = openClient({ url, retries: 0, ca: readCertificateFile(ca), ...(pair && tlsIdentity(pair)) });
    try {
      return await ask(client);
    } catch (error) {
      throw explainFailure(error, pair?.leaf);
    } finally {
      await client.close();
    }
  }

  /** The public listener still answers when our own certificate has stopped working. */
  #download(path: string): Promise<Buffer> {
    const ask = (client: Client) => client.download(path);
    const hasPublic = this.plan.publicUrls.length > 0;
    return this.#call('mtls', ask).catch((error) => (hasPublic ? this.#call('public', ask) : Promise.reject(error)));
  }

  #update(file: string, content: Buffer): void {
    if (existsSync(file) && readFileSync(file).equals(content)) return;
    oweReload(this.plan);
    writeWhole(file, content, 0o644);
    this.log('info', `updated ${file}`);
  }

  async #keepBundle(): Promise<void> {
    this.#cas = undefined;
    const bundle = await this.#download(BUNDLE_PATH);
    const cas = casIn(bundle);
    if (!cas.every(({ isCa }) => isCa)) throw new CliError("it holds a certificate that is not a CA's");
    this.#cas = cas;
    this.#update(this.plan.ca, bundle);
  }

  async #keepCrls(): Promise<void> {
    const crls = await this.#download(CRLS_PATH);
    this.#crls = readCrlSet(crls, readCertificateFile(this.plan.ca));
    this.#update(this.plan.crls, crls);
  }

  #note(usage: Usage, files: PairFiles): CertificateInfo {
    const { leaf } = readPair(files);
    const renewAt = renewalTime(leaf);
    if (renewAt !== this.dates.get(usage)?.renewAt) {
      const [ends, due] = [leaf.notAfter, renewAt].map((ms) => new Date(ms).toISOString());
      this.log('info', `${files.cert} ends at ${ends}, and is due for renewal at ${due}`);
    }
    this.dates.set(usage, { renewAt, notAfter: leaf.notAfter });
    return leaf;
  }

  async #whyRenew(usage: Usage, files: PairFiles): Promise<string | undefined> {
    if (usage === 'server' && !(existsSync(files.cert) && existsSync(files.key))) return 'there was none';
    const leaf = this.#note(usage, files);
    if (Date.now() >= renewalTime(leaf)) return 'it was due';
    const change = this.#cas && changeOfCa(leaf, this.#cas, Date.now());
    if (change) return change;
    if (usage === 'client' && !isListed(leaf, this.#crls)) return undefined;
    // This also gives the server's own words for a client certificate that is revoked or on hold.
    const identity = await this.#call('mtls', (client) => client.whoami());
    if (usage === 'client') return undefined;
    if (isListed(leaf, this.#crls)) return 'it was revoked';
    const changed = (field: 'dnsNames' | 'ipAddresses') =>
      (identity[field] ?? []).toSorted().join() !== leaf[field].toSorted().join();
    if (changed('dnsNames')) return 'its DNS names have changed';
    return changed('ipAddresses') ? 'its IP addresses have changed' : undefined;
  }

  async #comeBack(failure: unknown): Promise<void> {
    const { plan, log } = this;
    const { leaf } = readPair(plan.own);
    if (!isBeyondRenewal(failure, leaf, this.#cas)) throw failure;
    log('error', failure instanceof Error ? failure.message : String(failure));
    const hasPublic = plan.publicUrls.length > 0;
    // The mTLS listener still shakes hands with a certificate that is only revoked.
    if (!hasPublic && !(failure instanceof ApiError)) {
      throw new CliError('to re-enrol by itself, the agent needs --public-url; give it that', EXIT.refused);
    }
    await this.#call(hasPublic ? 'public' : 'mtls', (client) => reenroll(client, plan, leaf, log));
    this.#note('client', plan.own);
  }

  async #keepPair(usage: Usage, files: PairFiles): Promise<void> {
    const { keyType, ttl } = this.plan;
    const why = await this.#whyRenew(usage, files);
    if (!why) return;
    const beforeSaving = () => oweReload(this.plan);
    const { serial } = await this.#call('mtls', (client) =>
      renewPair(client, files, { usage, keyType, ttl }, beforeSaving),
    );
    this.log('info', `renewed ${files.cert} with a new key, as ${why}; its serial is ${serial}`);
    if (Date.now() >= renewalTime(this.#note(usage, files))) {
      throw new CliError("the new one is due already: this machine's clock is ahead, or the CA is about to end");
    }
  }
}
