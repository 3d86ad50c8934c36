import { createHash, type Hash } from 'node:crypto';
import type { Readable } from 'node:stream';
import { AwsChunkedDecoder } from './aws-chunked.js';
import type { BodyPlan } from './body-plan.js';
import { type Digester, digestersFor } from './checksums.js';
import { invalidArgument, S3Error } from './errors.js';

/**
 * Passes a body on while it checks its length, hash and checksums. It always keeps back the latest piece, and gives up
 * the last only when all of them are right. So a body that fails is never complete where it is going.
 */
export class BodyChecker {
  readonly #decoder: AwsChunkedDecoder | undefined;
  readonly #sha256: Hash | undefined;
  readonly #digesters: Map<string, Digester>;
  #length = 0;
  #keptBack: Buffer | undefined;

  constructor(
    private readonly plan: BodyPlan,
    private readonly pass: (data: Buffer) => void,
  ) {
    this.#decoder = plan.awsChunked ? new AwsChunkedDecoder((data) => this.#take(data)) : undefined;
    this.#sha256 = plan.sha256 ? createHash('sha256') : undefined;
    this.#digesters = digestersFor([...plan.checksums.keys(), plan.trailer]);
  }

  push(chunk: Buffer): void {
    if (this.#decoder) this.#decoder.push(chunk);
    else if (chunk.length > 0) this.#take(chunk);
  }

  finish(): void {
    const { length = this.#length, sha256, checksums, trailer } = this.plan;
    const trailers = this.#decoder?.finish() ?? [];
    if (this.#length < length) throw new S3Error(400, 'IncompleteBody', `the body has fewer than ${length} bytes`);
    if (trailers.map(([name]) => name).join() !== (trailer ?? '')) {
      throw new S3Error(400, 'MalformedTrailerError', 'the trailer is not the one that x-amz-trailer names');
    }
    if (this.#sha256?.digest('hex') !== sha256) {
      throw new S3Error(400, 'XAmzContentSHA256Mismatch', 'the body does not have the hash in x-amz-content-sha256');
    }
    const found = new Map([...this.#digesters].map(([name, each]) => [name, each.digest().toString('base64')]));
    for (const [name, value] of [...checksums, ...trailers]) {
      if (found.get(name) !== value) throw new S3Error(400, 'BadDigest', `the body does not match its ${name}`);
    }
    if (this.#keptBack) this.pass(this.#keptBack);
  }

  #take(data: Buffer): void {
    this.#length += data.length;
    const { length = Number.POSITIVE_INFINITY } = this.plan;
    if (this.#length > length) throw invalidArgument(`the body has more than the ${length} bytes that it declares`);
    this.#sha256?.update(data);
    for (const digester of this.#digesters.values()) digester.update(data);
    if (this.#keptBack) this.pass(this.#keptBack);
    this.#keptBack = data;
  }
}

/** Resolves once all of the body has been checked and passed on. After a rejection nothing more is passed on. */
export function receiveBody(request: Readable, plan: BodyPlan, pass: (data: Buffer) => void): Promise<void> {
  return new Promise((resolve, reject) => {
    const checker = new BodyChecker(plan, pass);
    const fail = (error: unknown) => {
      request.off('data', take).off('end', finish);
      reject(error);
    };
    const take = (chunk: Buffer) => {
      try {
        checker.push(chunk);
      } catch (error) {
        fail(error);
      }
    };
    const finish = () => {
      try {
        resolve(checker.finish());
      } catch (error) {
        fail(error);
      }
    };
    const broke = () => request.readableEnded || fail(new S3Error(400, 'IncompleteBody', 'the connection ended'));
    if (request.destroyed) broke();
    else request.on('data', take).once('end', finish).once('close', broke).resume();
  });
}

/** For a body that is no object's data, and so is small. */
export async function gatherBody(request: Readable, plan: BodyPlan, mostBytes: number): Promise<Buffer> {
  const tooLarge = () =>
    mostBytes === 0
      ? new S3Error(400, 'UnexpectedContent', 'this operation takes no body')
      : new S3Error(400, 'MaxMessageLengthExceeded', `this operation takes at most ${mostBytes} bytes`);
  if ((plan.length ?? 0) > mostBytes) throw tooLarge();
  // One buffer, since a list of many tiny pieces would keep far more memory than their bytes.
  let body = Buffer.alloc(0);
  let length = 0;
  await receiveBody(request, plan, (data) => {
    const needed = length + data.length;
    if (needed > mostBytes) throw tooLarge();
    if (needed > body.length) body = Buffer.concat([body], Math.min(mostBytes, 2 * needed));
    length += data.copy(body, length);
  });
  return body.subarray(0, length);
}
