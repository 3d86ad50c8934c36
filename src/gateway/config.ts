import { z } from 'zod';
import { followedGroups } from '../api/feed.js';
import { volumeName } from '../api/fields.js';
import { MODES } from '../sdk/guard/options.js';
import { type Endpoint, type HostPort, hostOf, readHostPort, showEndpoint } from './core/addresses.js';

/** How the settings reach the files that they name. Each method throws an error that says what is wrong. */
export interface ConfigFiles {
  /** The absolute path. */
  locate(file: string): string;
  readSecret(path: string): string;
  /** As PEM. */
  readCertificates(path: string): string;
}

const NBD_PORT = 10_809;

/** A text that `read` turns into a value, or into undefined if it breaks the `rule`. */
function textAs<T>(rule: string, read: (text: string) => T | undefined) {
  return z.string({ error: ({ input }) => (input === undefined ? 'is required' : rule) }).transform((text, context) => {
    try {
      const value = read(text);
      if (value !== undefined) return value;
      context.addIssue(rule);
    } catch (error) {
      context.addIssue(error instanceof Error ? error.message : rule);
    }
    return z.NEVER;
  });
}

const urlIn = (text: string) => (URL.canParse(text) ? new URL(text) : undefined);

function readAddress(text: string) {
  const address = readHostPort(text);
  return address?.port ? address : undefined;
}

function readNbdUri(text: string, files: ConfigFiles): { endpoint: Endpoint; exportName: string } | undefined {
  const url = urlIn(text);
  if (!url || url.username || url.hash) return undefined;
  const exportName = decodeURIComponent(url.pathname.slice(1));
  const socket = url.searchParams.get('socket');
  if (url.protocol === 'nbd+unix:' && socket && url.searchParams.size === 1) {
    return { endpoint: { path: files.locate(socket) }, exportName };
  }
  if (url.protocol !== 'nbd:' || !url.hostname || url.search) return undefined;
  return { endpoint: { host: hostOf(url), port: Number(url.port || NBD_PORT) }, exportName };
}

/** Only a scheme, a host and a port. */
function readOrigin(text: string, ...protocols: string[]): URL | undefined {
  const url = urlIn(text);
  return url && protocols.includes(url.protocol) && url.href === `${url.origin}/` ? url : undefined;
}

const oneOrMore = <T extends z.ZodType>(item: T) =>
  z.preprocess((value) => (typeof value === 'string' ? [value] : value), z.array(item).min(1));

const seconds = (least: number, usual: number) => z.number().min(least).max(2_000_000).default(usual);
const milliseconds = z.int().min(50).max(86_400_000).optional();
const listen = textAs('must be an address like "0.0.0.0:9000" or "[::]:9000"', readAddress);

function listenerSchemas(files: ConfigFiles) {
  const fileRead = (read: (path: string) => string) => textAs('must name a file', (file) => read(files.locate(file)));
  const backend = textAs<Endpoint>('must be an address like "127.0.0.1:2049" or "unix:/run/x.sock"', (text) =>
    /^unix:\D/.test(text) ? { path: files.locate(text.slice('unix:'.length)) } : readAddress(text),
  );
  const nbdUri = textAs('must be like "nbd://127.0.0.1:10810/EXPORT" or "nbd+unix:///EXPORT?socket=PATH"', (text) =>
    readNbdUri(text, files),
  );
  const word = (what: string) => z.string().regex(/^[!-+\-.0-~]+$/, `must be ${what}, without spaces, "," or "/"`);
  const tcp = z.strictObject({
    protocol: z.literal('tcp'),
    listen,
    volume: volumeName,
    backend,
    readOnlyBackend: backend.optional(),
    idleSeconds: seconds(0, 3600),
  });
  const nbd = z.strictObject({
    protocol: z.literal('nbd'),
    listen,
    volumes: z
      .record(volumeName, nbdUri)
      .refine((volumes) => Object.keys(volumes).length > 0, 'must name at least one volume')
      .transform((volumes) => new Map(Object.entries(volumes))),
    // A virtual machine whose disk is disconnected for being quiet sees I/O errors.
    idleSeconds: seconds(0, 0),
  });
  const s3 = z.strictObject({
    protocol: z.literal('s3'),
    listen,
    backend: z
      .strictObject({
        url: textAs('must be like "http://127.0.0.1:7480", without a path', (url) =>
          readOrigin(url, 'http:', 'https:'),
        ),
        region: word("a region's name").default('us-east-1'),
        accessKeyId: word("an access key's id"),
        secretAccessKeyFile: fileRead(files.readSecret),
        caFile: fileRead(files.readCertificates).optional(),
      })
      .transform(({ secretAccessKeyFile: secret, caFile: ca, ...rest }) => ({ ...rest, secret, ca })),
    domains: oneOrMore(z.hostname('must be a host name like s3.example.org').toLowerCase()).default([]),
    idleSeconds: seconds(0, 300),
  });
  return [tcp, nbd, s3] as const;
}

type Listening = { readonly listen: HostPort };

function refuseSharedAddresses(
  config: { listeners: Listening[]; metrics?: Listening | undefined },
  context: z.RefinementCtx,
) {
  const users = config.listeners.map(({ listen }, at): [HostPort, PropertyKey[]] => [listen, ['listeners', at]]);
  if (config.metrics) users.push([config.metrics.listen, ['metrics']]);
  const taken = new Set<string>();
  for (const [listen, path] of users) {
    const address = showEndpoint(listen);
    const message = `${address} is taken by an earlier listener`;
    if (taken.has(address)) context.addIssue({ code: 'custom', path: [...path, 'listen'], message });
    taken.add(address);
  }
}

/** The content of the gateway's configuration file. */
export function configSchema(files: ConfigFiles) {
  const path = textAs('must name a file', (file) => (file ? files.locate(file) : undefined));
  const settings = z.strictObject({
    url: oneOrMore(textAs('must be like "https://certgate:8443"', (url) => readOrigin(url, 'https:')?.origin)),
    caFile: path,
    certFile: path,
    keyFile: path,
    server: z.strictObject({ certFile: path, keyFile: path }),
    mode: z.enum(MODES).optional(),
    volumeGroups: oneOrMore(volumeName).pipe(followedGroups).optional(),
    leaseMs: milliseconds,
    timeoutMs: milliseconds,
    refreshMs: milliseconds,
    listeners: z
      .array(z.discriminatedUnion('protocol', listenerSchemas(files), { error: 'must be tcp, nbd or s3' }))
      .min(1, 'must hold at least one listener'),
    limits: z
      .strictObject({
        connections: z.int().positive().default(10_000),
        handshakes: z.int().positive().default(1000),
        handshakeSeconds: seconds(0.1, 15),
        drainSeconds: seconds(0, 30),
      })
      .prefault({}),
    metrics: z.strictObject({ listen }).optional(),
    accessLog: z.boolean().default(true),
    logLevel: z.enum(['debug', 'info', 'warn', 'error']).default('info'),
  });
  return settings
    .superRefine(refuseSharedAddresses, { when: ({ issues }) => issues.length === 0 })
    .refine(({ mode = 'strict', volumeGroups }) => !volumeGroups || mode !== 'strict', {
      path: ['volumeGroups'],
      error: 'needs the mode local or synchronous',
    });
}

export type GatewayConfig = z.output<ReturnType<typeof configSchema>>;
export type ListenerSettings = GatewayConfig['listeners'][number];
export type TcpSettings = Extract<ListenerSettings, { protocol: 'tcp' }>;
export type NbdSettings = Extract<ListenerSettings, { protocol: 'nbd' }>;
export type S3Settings = Extract<ListenerSettings, { protocol: 's3' }>;

/** Settings that are valid, and yet give access that nobody is likely to have meant. */
export function warningsOn({ listeners }: GatewayConfig): string[] {
  const uses = listeners.flatMap((listener) => {
    if (listener.protocol === 's3') return [];
    if (listener.protocol === 'nbd') {
      return [...listener.volumes].map(([volume, { endpoint, exportName }]) => ({
        backend: `the export "${exportName}" of ${showEndpoint(endpoint)}`,
        use: `the volume ${volume}`,
      }));
    }
    const { volume, backend, readOnlyBackend } = listener;
    const forReaders = readOnlyBackend && { backend: showEndpoint(readOnlyBackend), use: `readers of ${volume}` };
    return [{ backend: showEndpoint(backend), use: `the volume ${volume}` }, ...(forReaders ? [forReaders] : [])];
  });
  const firstUses = new Map(uses.toReversed().map(({ backend, use }) => [backend, use]));
  return uses
    .filter(({ backend, use }) => firstUses.get(backend) !== use)
    .map(
      ({ backend, use }) =>
        `${backend} serves ${firstUses.get(backend)} and ${use}, so access to one is access to both`,
    );
}
