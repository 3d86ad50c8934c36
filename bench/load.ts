import { once } from 'node:events';
import { connect, type SecureContext, type TLSSocket } from 'node:tls';

// A load generator that does little but write prebuilt requests, since it shares the cores with the server.

export interface Target {
  readonly port: number;
  readonly secureContext: SecureContext;
  /** The bare server's one reply allows everything. */
  readonly constant?: boolean;
  /** How to read its decisions, unless they are certgate's: each follows this text, and an allow begins so. */
  readonly answers?: { readonly after: string; readonly allow: string };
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

const sessions = new WeakMap<SecureContext, Map<number, Buffer>>();

/** It resumes a TLS session where it can, since the handshakes before each round would take as long as the round. */
export async function open({ port, secureContext }: Target, { resume = true } = {}): Promise<TLSSocket> {
  const byPort = sessions.get(secureContext) ?? new Map<number, Buffer>();
  sessions.set(secureContext, byPort);
  // A peer cannot have a certificate for localhost, which is certgate's own name. The chain is still verified.
  const options = {
    host: '127.0.0.1',
    servername: 'localhost',
    port,
    secureContext,
    session: resume ? byPort.get(port) : undefined,
    checkServerIdentity: () => undefined,
  };
  const socket = connect(options).setNoDelay(true);
  if (resume) socket.once('session', (session) => byPort.set(port, session));
  await once(socket, 'secureConnect');
  return socket;
}

const OUR_ANSWERS = { after: '"allowed":', allow: 't' };
const LENGTH = /content-length: (\d+)/i;

function answersIn(reply: string, { after, allow } = OUR_ANSWERS): string {
  let answers = '';
  for (let at = reply.indexOf(after); at >= 0; at = reply.indexOf(after, at + after.length))
    answers += reply[at + after.length] === allow ? 't' : 'f';
  return answers;
}

interface Listener {
  answered(): void;
  failed(error: Error): void;
}

/** Gives a way to ask a question, once the one before it has been answered. A wrong answer is a failure. */
function askingOn(socket: TLSSocket, target: Target, { answered, failed }: Listener): (question: Question) => void {
  let [expected, text] = ['', ''];
  socket.on('error', failed).on('end', () => failed(new Error('the server closed the connection')));
  socket.on('data', (chunk: Buffer) => {
    text += chunk.toString('latin1');
    if (text.length < text.indexOf('\r\n\r\n') + 4 + Number(LENGTH.exec(text)?.[1])) return;
    if (answersIn(text, target.answers) === expected) answered();
    else failed(new Error(`a wrong answer: ${text.slice(0, 600)}`));
  });
  return ({ bytes, answers }) => {
    [expected, text] = [target.constant ? 't' : answers, ''];
    socket.write(bytes);
  };
}

/** Asks one question after another until `next` has no more. */
function converse(socket: TLSSocket, target: Target, next: () => Question | undefined): Promise<void> {
  return new Promise((resolve, reject) => {
    const askNext = () => {
      const asked = next();
      if (asked) ask(asked);
      else resolve();
    };
    const ask = askingOn(socket, target, { answered: askNext, failed: reject });
    askNext();
  });
}

const CONNECTIONS = 64;

let turn = 0;

function askOnce(socket: TLSSocket, target: Target, questions: readonly Question[]): Promise<void> {
  const one = [questions[turn++ % questions.length]];
  return converse(socket, target, () => one.pop());
}

/** Decisions a second over kept-alive connections. */
export async function decisionRate(
  target: Target,
  questions: readonly Question[],
  ms: number,
  connections = CONNECTIONS,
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

/**
 * The 99th percentile, in milliseconds, of requests that are due at a fixed rate whatever the server does. Each counts
 * from the time at which it was due, so one that has to wait for a connection or for this process is not excused.
 */
export async function p99AtRate(
  target: Target,
  questions: readonly Question[],
  perSecond: number,
  ms: number,
): Promise<number> {
  const sockets = await Promise.all(Array.from({ length: CONNECTIONS }, () => open(target)));
  // A connection's first request costs the server more, and is not timed.
  await Promise.all(sockets.map((socket) => askOnce(socket, target, questions)));
  for (const socket of sockets) socket.removeAllListeners('data');

  const [total, start] = [Math.ceil((perSecond * ms) / 1000), performance.now()];
  const dueAt = (nth: number) => start + (nth * 1000) / perSecond;
  const latencies: number[] = [];
  const idle: ((due: number) => void)[] = [];
  let sent = 0;
  const sendDue = () => {
    while (sent < total && idle.length > 0 && dueAt(sent) <= performance.now()) idle.shift()?.(dueAt(sent++));
  };
  const timer = setInterval(sendDue, 1);
  await new Promise((resolve, failed) => {
    for (const socket of sockets) {
      let due = 0;
      const send = (at: number) => {
        due = at;
        ask(questions[turn++ % questions.length]);
      };
      const answered = () => {
        if (latencies.push(performance.now() - due) === total) resolve(total);
        idle.push(send);
        sendDue();
      };
      const ask = askingOn(socket, target, { answered, failed });
      idle.push(send);
    }
  }).finally(() => clearInterval(timer));
  for (const socket of sockets) socket.destroy();
  return latencies.sort((a, b) => a - b)[Math.floor(total * 0.99)];
}

/** Full handshakes a second, each with one check. */
export async function connectionRate(target: Target, questions: readonly Question[], ms: number): Promise<number> {
  const start = performance.now();
  let made = 0;
  async function again(): Promise<void> {
    while (performance.now() - start < ms) {
      const socket = await open(target, { resume: false });
      await askOnce(socket, target, questions);
      socket.destroy();
      made++;
    }
  }
  await Promise.all(Array.from({ length: CONNECTIONS }, again));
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
