export interface FrameHandler {
  /** How long the head is that begins with these four bytes. Throws if none does. */
  headLength(magic: number): number;
  /** Gives the length of the payload that follows. The head is the handler's to keep. */
  head(head: Buffer): number;
  payload(bytes: Buffer): void;
  end(): void;
}

const MAGIC_BYTES = 4;
const LONGEST_HEAD = 28;

/** Cuts a stream into heads and payloads. A payload is handed on in the pieces in which it arrives, and never copied. */
export class FrameReader {
  readonly #head = Buffer.alloc(LONGEST_HEAD);
  #filled = 0;
  #wanted = MAGIC_BYTES;
  #payloadLeft = 0;
  #stopped = false;

  constructor(private readonly handler: FrameHandler) {}

  /** Something else may be put into the stream here. */
  get isBetweenFrames(): boolean {
    return this.#payloadLeft === 0;
  }

  push(chunk: Buffer): void {
    for (let at = 0; at < chunk.length && !this.#stopped; ) {
      at += this.#payloadLeft > 0 ? this.#readPayload(chunk, at) : this.#readHead(chunk, at);
    }
  }

  /** From now on, whatever is pushed is dropped. */
  stop(): void {
    this.#stopped = true;
  }

  #readPayload(chunk: Buffer, at: number): number {
    const length = Math.min(this.#payloadLeft, chunk.length - at);
    this.#payloadLeft -= length;
    this.handler.payload(length === chunk.length ? chunk : chunk.subarray(at, at + length));
    if (this.#payloadLeft === 0) this.handler.end();
    return length;
  }

  #readHead(chunk: Buffer, at: number): number {
    const length = chunk.copy(this.#head, this.#filled, at, Math.min(chunk.length, at + this.#wanted - this.#filled));
    this.#filled += length;
    if (this.#filled === MAGIC_BYTES) this.#wanted = this.handler.headLength(this.#head.readUInt32BE());
    if (this.#filled < this.#wanted) return length;
    const head = Buffer.from(this.#head.subarray(0, this.#filled));
    this.#filled = 0;
    this.#wanted = MAGIC_BYTES;
    this.#payloadLeft = this.handler.head(head);
    if (this.#payloadLeft === 0) this.handler.end();
    return length;
  }
}
