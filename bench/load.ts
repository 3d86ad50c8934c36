import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { connect, type SecureContext, type TLSSocket } from 'node:tls';

// A load generator that does little but write prebuilt requests, since it shares the cores with the server.

export interface Target {
  readonly port: number;
  readonly secureContext: SecureContext;
  /** The bare server's one reply allows everything. */
  readonly constant?: boolean;
}

export interface Question {
  readonly bytes: Buffer;
  /** `t` or `f` for each decision. */
  readonly answers: string;
}

export function question(path: string, body: object, answers: string): Question {
  const json = JSON.stringify(body);
  const head = `POST ${path} HTTP/1.1\r\nhost: localhost\r\ncontent-type: application/json\r\ncontent-length: ${json.length}`;
  return { bytes: Buffer.from(`${head}\r\n\r\n${json}`), answers };
}

async function open({ port, secureContext }: Target): Promise<TLSSocket> {
  // The bare server cannot have a certificate for localhost, which is certgate's own name. The chain is still verified.
  const options = {
    host: '127.0.0.1',
    servername: 'localhost',
    port,
    secureContext,
    checkServerIdentity: () => undefined,
  };
  const socket = connect(options).setNoDelay(true);
  await once(socket, 'secureConnect');
  return socket;
}

/** Asks one question after another until `next` has no more, and fails on a wrong answer. */
function converse(socket: TLSSocket, { constant }: Target, next: () => Question | undefined): Promise<void> {
  return new Promise((resolve, reject) => {
    let asked: Question | undefined;
    let text = '';
    const ask = () => {
      [asked, text] = [next(), ''];
      if (asked) socket.write(asked.bytes);
      else resolve();
    };
    socket.on('error', reject).on('data', (chunk: Buffer) => {
      text += chunk.toString('latin1');
      const length = Number.parseInt(text.slice(text.indexOf('content-length: ') + 16), 10);
      if (text.length < text.indexOf('\r\n\r\n') + 4 + length) return;
      let answers = '';
      for (let at = text.indexOf('"allowed":'); at >= 0; at = text.indexOf('"allowed":', at + 10))
        answers += text[at + 10];
      if (answers === (constant ? 't' : asked?.answers)) ask();
      else reject(new Error(`a wrong answer: ${text.slice(0, 600)}`));
    });
    ask();
  });
}

let turn = 0;

/** Decisions a second over kept-alive connections. */
export async function decisionRate(
  target: Target,
  questions: readonly Question[],
  ms: number,
  connections = 64,
): Promise<number> {
  const sockets = await Promise.all(Array.from({ length: connections }, () => open(target)));
  const start = performance.now();
  let decisions = 0;
  const next = () => {
    const asked = performance.now() - start < ms ? questions[turn++ % questions.length] : undefined;
    decisions += asked?.answers.length ?? 0;
    return asked;
  };
  await Promise.all(sockets.map((socket) => converse(socket, target, next)));
  const rate = (decisions * 1000) / (performance.now() - start);
  for (const socket of sockets) socket.destroy();
  return rate;
}

/** Full handshakes a second, each with one check. */
export async function connectionRate(target: Target, questions: readonly Question[], ms: number): Promise<number> {
  const start = performance.now();
  let made = 0;
  async function again(): Promise<void> {
    while (performance.now() - start < ms) {
      const one = [questions[turn++ % questions.length]];
      const socket = await open(target);
      await converse(socket, target, () => one.pop());
      socket.destroy();
      made++;
    }
  }
  await Promise.all(Array.from({ length: 64 }, again));
  return (made * 1000) / (performance.now() - start);
}

const FLOOD_CONNECTIONS = 512;

/** Measures while many connections ask without a credential, or with a false one, as fast as they are refused. */
export async function duringFlood(target: Target, measure: () => Promise<number>): Promise<number> {
  const sockets = await Promise.all(Array.from({ length: FLOOD_CONNECTIONS }, () => open(target)));
  let [refused, others] = [0, 0];
  for (const [at, socket] of sockets.entries()) {
    const bytes = Buffer.from(
      `GET /v1/whoami HTTP/1.1\r\nhost: localhost\r\n${at % 2 ? 'authorization: Bearer false\r\n' : ''}\r\n`,
    );
    socket.on('data', (chunk: Buffer) => {
      if (/^HTTP\/1.1 (401|429)/.test(chunk.toString('latin1', 0, 12))) refused++;
      else others++;
      socket.write(bytes);
    });
    socket.write(bytes);
  }
  const rate = await measure();
  for (const socket of sockets) socket.destroy();
  if (refused === 0 || others > 0) throw new Error(`the flood had ${refused} refusals and ${others} other replies`);
  return rate;
}

const CHANGES_PER_SECOND = 50;
const CHANGING_CONNECTIONS = 32;

/** Measures while changes are made. Fails if they fall behind their schedule, as the comparison would then be too easy. */
export async function duringChanges(
  target: Target,
  changes: readonly Buffer[],
  measure: () => Promise<number>,
): Promise<number> {
  const sockets = await Promise.all(Array.from({ length: CHANGING_CONNECTIONS }, () => open(target)));
  const replies: Promise<Buffer[]>[] = [];
  const start = performance.now();
  let done = false;
  const rate = measure().finally(() => {
    done = true;
  });
  while (!done) {
    const socket = sockets[replies.length % sockets.length];
    socket.write(changes[turn++ % changes.length]);
    replies.push(once(socket, 'data'));
    await sleep(Math.max(0, start + (replies.length * 1000) / CHANGES_PER_SECOND - performance.now()));
  }
  const end = performance.now();
  const refusal = (await Promise.all(replies)).map(String).find((reply) => !reply.startsWith('HTTP/1.1 201'));
  for (const socket of sockets) socket.destroy();
  if (refusal) throw new Error(`a change was refused: ${refusal}`);
  if (performance.now() - end > 200) throw new Error('the changes did not keep up');
  return rate;
}
