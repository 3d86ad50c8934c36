import type { Duplex } from 'node:stream';
import { type Admission, explain } from '../core/access.js';
import { BackendError } from '../core/sockets.js';
import type { Backend } from './backend.js';
import { type Frame, readOption, reply, replyBytes, send } from './options.js';
import { counted, EXPORT_FLAG, Fields, INFO, isFailure, NbdError, OPTION, REPLY, uint16, uint32 } from './protocol.js';

type ExportAdmission = Admission & { readonly readOnly: boolean };

/** The volumes of a listener, as one client may use them. */
export interface Exports {
  has(volume: string): boolean;
  /** Undefined if certgate cannot be asked. */
  list(): Promise<string[] | undefined>;
  admit(volume: string): Promise<ExportAdmission>;
  /** Only for a volume that has just been admitted. */
  open(volume: string): Promise<Backend>;
  backendFailed(error: BackendError): void;
}

/** The export that the client has chosen. */
export interface Agreement {
  readonly admission: ExportAdmission;
  readonly backend: Backend;
  /** Whether the client has been promised structured replies. */
  readonly structured: boolean;
}

const KNOWN_FLAGS = Object.values(EXPORT_FLAG).reduce((all, flag) => all | flag);
const WRITING_FLAGS = EXPORT_FLAG.trim | EXPORT_FLAG.writeZeroes | EXPORT_FLAG.fastZero;
const ACK = reply(REPLY.ack);
const MALFORMED = [reply(REPLY.invalid, 'the option is malformed')];

const isInfo = ({ type, data }: Frame, info: number, length: number) =>
  type === REPLY.info && data.length === length && data.readUInt16BE() === info;

/** The backend's NBD_INFO_EXPORT, without what this client may not do or the gateway does not carry. */
function exportInfoFor(data: Buffer, readOnly: boolean): Frame {
  const flags = (data.readUInt16BE(10) & KNOWN_FLAGS) | EXPORT_FLAG.hasFlags;
  const shown = readOnly ? (flags & ~WRITING_FLAGS) | EXPORT_FLAG.readOnly : flags;
  return { type: REPLY.info, data: Buffer.concat([data.subarray(0, 10), uint16(shown)]) };
}

/**
 * The handshake inside TLS. The gateway answers each option itself and passes none on: it asks a backend in its own
 * words, and only about a volume that the client has just been allowed.
 */
export class Negotiation {
  #structured = false;
  #agreement: Agreement | undefined;
  readonly #backends = new Map<string, Backend>();
  /** The volume whose backend holds the client's choice of metadata contexts, and so must stay connected. */
  #withContexts: string | undefined;

  constructor(
    private readonly client: Duplex,
    private readonly exports: Exports,
    private readonly wantsZeroes: boolean,
  ) {}

  /** Undefined if the client leaves without an export. */
  async run(): Promise<Agreement | undefined> {
    try {
      while (!this.#agreement) {
        const { type, data } = await readOption(this.client);
        if (type === OPTION.exportName) await this.#chooseByName(data);
        else await send(this.client, ...(await this.#answer(type, data)).map((frame) => replyBytes(type, frame)));
        if (type === OPTION.abort) break;
      }
      return this.#agreement;
    } finally {
      for (const backend of this.#backends.values()) if (backend !== this.#agreement?.backend) backend.leave();
    }
  }

  async #answer(option: number, data: Buffer): Promise<Frame[]> {
    switch (option) {
      case OPTION.abort:
        return [ACK];
      case OPTION.startTls:
        return [reply(REPLY.invalid, 'TLS has already started')];
      case OPTION.structuredReply:
        if (data.length > 0) return MALFORMED;
        this.#structured = true;
        return [ACK];
      case OPTION.list:
        return data.length > 0 ? MALFORMED : this.#list();
      case OPTION.info:
      case OPTION.go: {
        const fields = new Fields(data);
        const [name, wanted] = [fields.counted(), fields.list(2, () => fields.take(2))];
        if (!name || !wanted || !fields.isAtEnd()) return MALFORMED;
        return this.#describe(option, name, new Set(wanted.map((info) => info.readUInt16BE())));
      }
      case OPTION.listMetaContext:
      case OPTION.setMetaContext: {
        const fields = new Fields(data);
        const [name, queries] = [fields.counted(), fields.list(4, () => fields.counted())];
        if (!name || !queries || !fields.isAtEnd()) return MALFORMED;
        return this.#metaContexts(option, name, queries);
      }
      default:
        return [reply(REPLY.unsupported, 'the gateway does not know this option')];
    }
  }

  async #list(): Promise<Frame[]> {
    const volumes = await this.exports.list();
    if (!volumes) return [reply(REPLY.policy, 'certgate cannot be reached; try again shortly')];
    return [...volumes.map((volume) => ({ type: REPLY.server, data: counted(Buffer.from(volume)) })), ACK];
  }

  /** NBD_OPT_EXPORT_NAME is the older form of NBD_OPT_GO, and can be refused only by hanging up. */
  async #chooseByName(name: Buffer): Promise<void> {
    const [first] = await this.#describe(OPTION.go, name, new Set());
    if (!this.#agreement || !first) throw new NbdError(`the export was refused: ${first?.data}`);
    await send(this.client, first.data.subarray(2), Buffer.alloc(this.wantsZeroes ? 124 : 0));
  }

  #describe(option: number, name: Buffer, wanted: ReadonlySet<number>): Promise<Frame[]> {
    return this.#withBackend(name, async (backend, admission) => {
      const requests = wanted.has(INFO.blockSize) ? [uint16(1), uint16(INFO.blockSize)] : [uint16(0)];
      const replies = await backend.ask(option, ...requests);
      const last = replies.at(-1) ?? ACK;
      const described = replies.find((frame) => isInfo(frame, INFO.export, 12));
      if (isFailure(last.type) || !described) throw new BackendError(`it refuses the volume ${name}: ${last.data}`);
      if (option === OPTION.go) this.#agreement = { admission, backend, structured: this.#structured };
      const named = { type: REPLY.info, data: Buffer.concat([uint16(INFO.name), name]) };
      return [
        exportInfoFor(described.data, admission.readOnly),
        ...replies.filter((frame) => isInfo(frame, INFO.blockSize, 14)),
        ...(wanted.has(INFO.name) ? [named] : []),
        ACK,
      ];
    });
  }

  async #metaContexts(option: number, name: Buffer, queries: readonly Buffer[]): Promise<Frame[]> {
    const selects = option === OPTION.setMetaContext;
    if (selects && !this.#structured) return [reply(REPLY.invalid, 'ask for structured replies first')];
    return this.#withBackend(name, async (backend) => {
      if (selects) this.#withContexts = name.toString();
      const replies = await backend.ask(option, uint32(queries.length), ...queries.map(counted));
      // A backend without them is as one that has none of those asked for.
      return replies.at(-1)?.type === REPLY.ack ? replies.filter(({ type }) => type !== REPLY.info) : [ACK];
    });
  }

  /** Decides anew for each option, and only then turns to the backend. */
  async #withBackend(
    name: Buffer,
    ask: (backend: Backend, admission: ExportAdmission) => Promise<Frame[]>,
  ): Promise<Frame[]> {
    const volume = name.toString();
    if (!this.exports.has(volume)) {
      return [reply(REPLY.unknown, "there is no such export; give the volume's name, as in nbds://HOST/VOLUME")];
    }
    const admission = await this.exports.admit(volume);
    if (!admission.allowed) return [reply(REPLY.policy, explain(admission))];
    try {
      return await ask(await this.#backendOf(volume), admission);
    } catch (error) {
      if (!(error instanceof BackendError)) throw error;
      this.exports.backendFailed(error);
      this.#leave(volume);
      return [reply(REPLY.unknown, "the storage behind the gateway cannot serve this volume; see the gateway's log")];
    } finally {
      if (!this.#agreement) admission.end();
    }
  }

  /** One connection serves all options about a volume, since some servers take only one client. */
  async #backendOf(volume: string): Promise<Backend> {
    for (const other of this.#backends.keys()) if (other !== volume && other !== this.#withContexts) this.#leave(other);
    const backend = this.#backends.get(volume) ?? (await this.exports.open(volume));
    this.#backends.set(volume, backend);
    if (this.#structured) await backend.preferStructuredReplies();
    return backend;
  }

  #leave(volume: string): void {
    this.#backends.get(volume)?.leave();
    this.#backends.delete(volume);
  }
}
