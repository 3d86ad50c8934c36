import { S3Error } from './errors.js';

const LF = 0x0a;
const LONGEST_LINE = 32;
const LONGEST_TRAILERS = 1024;

const broken = (why: string) => new S3Error(400, 'InvalidRequest', `the aws-chunked body cannot be read: ${why}`);

/**
 * Takes the framing off a body in aws-chunked with unsigned chunks: each is its length in hex, CRLF, its data and CRLF.
 * After one of length 0 come the trailers and an empty line.
 */
export class AwsChunkedDecoder {
  #expecting: 'length' | 'end of data' | 'trailers' = 'length';
  #dataLeft = 0;
  #text = '';

  /** `take` gets the data in pieces, which are never copied. */
  constructor(private readonly take: (data: Buffer) => void) {}

  push(chunk: Buffer): void {
    for (let at = 0; at < chunk.length; ) {
      at = this.#dataLeft > 0 ? this.#readData(chunk, at) : this.#readText(chunk, at);
    }
  }

  /** Gives the trailers, with their names in lower case. */
  finish(): [name: string, value: string][] {
    if (this.#expecting !== 'trailers' || !this.#text.endsWith('\r\n')) {
      throw new S3Error(400, 'IncompleteBody', 'the aws-chunked body ends too early');
    }
    // Some clients end a trailer with a bare LF.
    const lines = this.#text.split(/\r?\n/).filter(Boolean);
    return lines.map((line) => {
      const [, name, value] = /^([\w-]+):[ \t]*([!-~]*)$/.exec(line) ?? [];
      if (name === undefined || value === undefined) throw broken('a trailer is not NAME:VALUE');
      return [name.toLowerCase(), value];
    });
  }

  #readData(chunk: Buffer, at: number): number {
    const end = Math.min(chunk.length, at + this.#dataLeft);
    this.#dataLeft -= end - at;
    this.take(chunk.subarray(at, end));
    return end;
  }

  #readText(chunk: Buffer, at: number): number {
    const inTrailers = this.#expecting === 'trailers';
    const lineEnd = inTrailers ? 0 : chunk.indexOf(LF, at) + 1;
    const end = lineEnd || chunk.length;
    if (this.#text.length + end - at > (inTrailers ? LONGEST_TRAILERS : LONGEST_LINE)) {
      throw broken(`it has too much text in place of the ${this.#expecting}`);
    }
    this.#text += chunk.toString('latin1', at, end);
    if (lineEnd) this.#takeLine();
    return end;
  }

  #takeLine(): void {
    const line = this.#text;
    this.#text = '';
    if (this.#expecting === 'end of data') {
      if (line !== '\r\n') throw broken('a chunk is longer than it says');
      this.#expecting = 'length';
      return;
    }
    if (!/^[\da-f]{1,12}\r\n$/i.test(line)) throw broken('a chunk does not begin with its length alone');
    this.#dataLeft = Number.parseInt(line, 16);
    this.#expecting = this.#dataLeft > 0 ? 'end of data' : 'trailers';
  }
}
