import { type Command, Option } from 'commander';
import { type CertificateInfo, readCertificates, toPem } from '../../ca/index.js';
import { allItems } from '../api/requests.js';
import { variableOf } from '../core/config/names.js';
import { type Client, clientOver } from '../sdk/client/client.js';
import { ConnectionError } from '../sdk/client/errors.js';
import { openHttpsPool } from '../sdk/client/https-pool.js';
import type { ClientOptions } from '../sdk/client/transport.js';
import { CliError, EXIT } from './exit.js';
import { readUserFile } from './files.js';
import { readPair, tlsIdentity } from './key-pair.js';
import { type Columns, printCsv, printFields, printJson, printTable, remark, say } from './output.js';
import { DEFAULT_PROFILE, type Profile, readProfile } from './profile.js';

interface GlobalOptions extends Profile {
  readonly profile?: string;
  readonly json?: boolean;
  readonly csv?: boolean;
}

export function addGlobalOptions(program: Command): void {
  const option = (flags: string, help: string) => {
    const made = new Option(flags, help);
    program.addOption(made.env(variableOf(made.attributeName())));
  };
  option('--url <URL>', 'the mTLS listener; several are separated by commas');
  option('--public-url <URL>', 'the public listener, for enrolment and login');
  option('--ca <FILE>', 'the trust bundle');
  option('--cert <FILE>', 'your certificate');
  option('--key <FILE>', 'your private key');
  option('--profile <NAME>', 'the saved profile that supplies the rest');
  program.option('--json', 'print JSON, for scripts');
}

export function readCertificateFile(file: string): string {
  return readUserFile(file, (bytes) => readCertificates(bytes).map((der) => toPem('CERTIFICATE', der))).join('');
}

/** The nodes that --url or --public-url names. */
export function urlsIn(url: string): string[] {
  const urls = url.split(',').map((address) => address.trim());
  if (urls.every((address) => address.startsWith('https://') && URL.canParse(address))) return urls;
  throw new CliError(`"${url}" is not an address like https://localhost:8443`, EXIT.usage);
}

/** The caller closes it. */
export const openClient = (options: ClientOptions): Client => clientOver(openHttpsPool, options);

/** A handshake that fails says little, so an expired certificate of ours is named as the cause. */
export function explainFailure(error: unknown, own: CertificateInfo | undefined): unknown {
  if (!(error instanceof ConnectionError && own && own.notAfter < Date.now())) return error;
  const ended = `your certificate ended at ${new Date(own.notAfter).toISOString()}`;
  const advice =
    'Log in again, re-enrol a machine with `certgate enroll NAME --reenroll`, or run `certgate admin recover`';
  return new CliError(`${ended} (${error.message.trim()}). ${advice}`, EXIT.refused);
}

/** What one run of a command has: its settings, its connections and its way of printing. */
export class Session {
  readonly profileName: string;
  readonly json: boolean;
  readonly #options: GlobalOptions;
  readonly #clients: Client[] = [];
  #client: Client | undefined;
  /** The certificate that `client` shows, once there is one. */
  certificate: CertificateInfo | undefined;

  constructor(command: Command) {
    this.#options = command.optsWithGlobals<GlobalOptions>();
    this.profileName = this.#options.profile ?? DEFAULT_PROFILE;
    this.json = this.#options.json === true;
  }

  /** From a flag or its variable. */
  given(key: keyof Profile): string | undefined {
    return this.#options[key] || undefined;
  }

  /** From a flag or its variable, else from the profile. */
  setting(key: keyof Profile): string | undefined {
    return this.given(key) ?? readProfile(this.profileName)?.[key];
  }

  required(key: keyof Profile): string {
    const value = this.setting(key);
    if (value) return value;
    const flag = `--${key.replace('U', '-u')}`;
    throw new CliError(`give ${flag}, or save it once with \`certgate profile set ${flag} …\``, EXIT.usage);
  }

  /** A client that is closed when the command ends. `url` may name several nodes. */
  connect(url: string, options: Omit<ClientOptions, 'url'>): Client {
    const client = openClient({ ...options, url: urlsIn(url) });
    this.#clients.push(client);
    return client;
  }

  /** On the mTLS listener, with the user's certificate. */
  get client(): Client {
    if (this.#client) return this.#client;
    const [url, ca] = [this.required('url'), readCertificateFile(this.required('ca'))];
    const pair = readPair({ cert: this.required('cert'), key: this.required('key') });
    this.certificate = pair.leaf;
    this.#client = this.connect(url, { ca, ...tlsIdentity(pair) });
    return this.#client;
  }

  /** Prints `value` under --json, and otherwise calls `forPeople`, or prints its fields. */
  show<T>(value: T, forPeople: (value: T) => void = (fields) => printFields(Object(fields))): void {
    if (this.json) printJson(value);
    else forPeople(value);
  }

  /** Prints `value` under --json, and otherwise one sentence. */
  done(value: unknown, sentence: string): void {
    this.show(value, () => say(sentence));
  }

  /** Tells people, but not scripts, which commands may come next. Each is given without `certgate`. */
  hint(...commands: string[]): void {
    if (this.json) return;
    const profile = this.profileName === DEFAULT_PROFILE ? '' : ` --profile ${this.profileName}`;
    remark(...commands.map((command, at) => `${at === 0 ? 'Next:' : '     '} certgate${profile} ${command}`));
  }

  /** Prints every page of a list: as a table, as `{items}` under --json, or as CSV if the command has --csv. */
  async list<T>(page: Parameters<typeof allItems<T>>[0], columns: Columns<T>, whenEmpty: string): Promise<void> {
    const items: T[] = [];
    for await (const item of allItems(page)) items.push(item);
    if (this.json) printJson({ items });
    else if (this.#options.csv) printCsv(items, columns);
    else if (items.length === 0) remark(whenEmpty);
    else printTable(items, columns);
  }

  async close(): Promise<void> {
    await Promise.all(this.#clients.map((client) => client.close()));
  }
}

/** For `.action(...)`: the handler gets a Session, then the command's arguments, then its options. */
export function withSession<Args extends unknown[]>(handler: (session: Session, ...args: Args) => unknown) {
  return async function (this: Command, ...args: unknown[]): Promise<void> {
    const session = new Session(this);
    try {
      await handler(session, ...(args as Args));
    } catch (error) {
      throw explainFailure(error, session.certificate);
    } finally {
      await session.close();
    }
  };
}
