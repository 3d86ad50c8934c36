import type { Duplex } from 'node:stream';
import { BackendError, messageOf } from '../core/sockets.js';
import { type Frame, optionBytes, readExactly, readReply, send } from './options.js';
import {
  counted,
  GREETING_MAGIC,
  HANDSHAKE,
  isFailure,
  NbdError,
  OPTION,
  OPTION_MAGIC,
  REPLY,
  uint32,
} from './protocol.js';

const MOST_REPLIES = 1024;

/** The handshake with the server of one export. Every option that it sends names that export and no other. */
export class Backend<Stream extends Duplex = Duplex> {
  /** Whether the server has agreed to structured replies; undefined until it is asked. */
  structured: boolean | undefined;
  #greeted = false;

  constructor(
    readonly stream: Stream,
    private readonly exportName: string,
  ) {}

  async preferStructuredReplies(): Promise<void> {
    this.structured ??= (await this.#exchange(OPTION.structuredReply)).at(-1)?.type === REPLY.ack;
  }

  /** For an option whose data begins with the export's name. The last of the replies is the ACK or the error. */
  ask(option: number, ...afterName: Buffer[]): Promise<Frame[]> {
    return this.#exchange(option, Buffer.concat([counted(Buffer.from(this.exportName)), ...afterName]));
  }

  leave(): void {
    this.stream.end(optionBytes(OPTION.abort), () => this.stream.destroy());
  }

  async #exchange(option: number, data?: Buffer): Promise<Frame[]> {
    try {
      if (!this.#greeted) await this.#greet();
      await send(this.stream, optionBytes(option, data));
      const replies: Frame[] = [];
      while (replies.length < MOST_REPLIES) {
        const next = await readReply(this.stream, option);
        replies.push(next);
        if (next.type === REPLY.ack || isFailure(next.type)) return replies;
      }
      throw new NbdError('its replies do not end');
    } catch (error) {
      throw new BackendError(`the export "${this.exportName}": ${messageOf(error)}`);
    }
  }

  async #greet(): Promise<void> {
    const greeting = await readExactly(this.stream, 18);
    const isNewstyle = greeting.subarray(0, 16).equals(Buffer.concat([GREETING_MAGIC, OPTION_MAGIC]));
    if (!isNewstyle || !(greeting.readUInt16BE(16) & HANDSHAKE.fixedNewstyle)) {
      throw new NbdError('the server does not speak fixed newstyle NBD');
    }
    await send(this.stream, uint32(HANDSHAKE.fixedNewstyle));
    this.#greeted = true;
  }
}
