import { Duplex, PassThrough } from 'node:stream';
import { setImmediate as turn } from 'node:timers/promises';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { settled } from '../../../src/gateway/core/access.js';
import { BackendError } from '../../../src/gateway/core/sockets.js';
import { Backend } from '../../../src/gateway/nbd/backend.js';
import { Negotiation } from '../../../src/gateway/nbd/negotiation.js';
import { NbdError } from '../../../src/gateway/nbd/protocol.js';
import { greet } from '../../../src/gateway/nbd/start-tls.js';
import { Transmission } from '../../../src/gateway/nbd/transmission.js';
import { inPieces, mutationsOf, pieceSizes, runs, tally } from '../mutation.js';
import { CMD, go, join, OPT, option, optionReplies, request, serveDisks, setMeta, u16, u32, u64 } from './wire.js';

const WORDS = ['\xff\xff\xff\xff', '\0\0\0\0', '\0\x01', 'IHAVEOPT', 'closed', '\x25\x60\x95\x13', '\0\x20'];

/** A peer that has sent these pieces. `written()` is all that it has been sent. */
function peer(pieces, { ends = true } = {}) {
  const chunks = [];
  const stream = new Duplex({ read() {}, write: (chunk, _, done) => done(void chunks.push(chunk)) });
  for (const piece of pieces) stream.push(piece);
  if (ends) stream.push(null);
  return Object.assign(stream, { written: () => Buffer.concat(chunks) });
}

/** A broken protocol is a clean refusal, and any other error fails the test. */
const orRefused = (work) => work.catch((error) => (error instanceof NbdError ? undefined : Promise.reject(error)));

/** Reads a stream of requests as a backend would. The last may be cut short. */
function requestsIn(bytes) {
  const requests = [];
  for (let at = 0; at + 28 <= bytes.length && bytes.readUInt32BE(at) === 0x25609513; ) {
    const [flags, command] = [bytes.readUInt16BE(at + 4), bytes.readUInt16BE(at + 6)];
    const end = at + 28 + (command === CMD.WRITE ? bytes.readUInt32BE(at + 24) : 0);
    requests.push({ flags, command, bytes: bytes.subarray(at, end) });
    at = end;
  }
  return requests;
}

describe('mutated NBD', () => {
  it('starts TLS only after a STARTTLS that nothing follows', async () => {
    const counts = tally();
    const samples = [join(u32(3), option(OPT.STARTTLS)), join(u32(1), go('open'), option(OPT.STARTTLS))];
    const property = fc.asyncProperty(mutationsOf(samples, WORDS), pieceSizes, async (bytes, sizes) => {
      const client = peer(inPieces(bytes, sizes));
      const greeted = await orRefused(greet(client, async () => 'TLS'));
      counts.add(greeted?.secured);
      if (greeted) expect(bytes.subarray(-16)).toEqual(option(OPT.STARTTLS));
      expect(client.written().length).toBeLessThan(18 + 8 * bytes.length + 1);
    });
    await fc.assert(property, runs(1500));
    expect(Math.min(counts.of('TLS'), counts.of(undefined))).toBeGreaterThan(100);
  });

  it('never names to a backend another export than the one that was allowed', async () => {
    const counts = tally();
    const samples = [
      join(
        option(OPT.STRUCTURED),
        option(OPT.LIST),
        setMeta('closed'),
        go('closed', OPT.INFO),
        setMeta('open'),
        go('open'),
      ),
      join(go('open', OPT.INFO), go('closed'), option(OPT.EXPORT_NAME, 'open')),
    ];
    const property = fc.asyncProperty(mutationsOf(samples, WORDS), pieceSizes, async (bytes, sizes) => {
      const seen = [];
      let reviews = 0;
      const exports = {
        has: (volume) => ['open', 'closed'].includes(volume),
        list: async () => ['open'],
        async admit(volume) {
          if (volume !== 'open') return settled('NO_GRANT');
          reviews++;
          return { ...settled('GRANTED'), readOnly: true, end: () => reviews-- };
        },
        async open(volume) {
          const [up, down] = [new PassThrough(), new PassThrough()];
          const disks = { open: Buffer.alloc(8), closed: Buffer.alloc(8) };
          serveDisks(
            Duplex.from({ readable: up, writable: down }).on('error', () => {}),
            disks,
            seen,
          ).catch(() => {});
          return new Backend(
            Duplex.from({ readable: down, writable: up }).on('error', () => {}),
            volume,
          );
        },
        backendFailed: (error) => expect.unreachable(error.message),
      };
      const client = peer(inPieces(bytes, sizes));
      const agreement = await orRefused(new Negotiation(client, exports, false).run());
      counts.add(agreement ? 'agreed' : 'refused');
      expect(seen.filter(({ name = 'open' }) => name !== 'open')).toEqual([]);
      expect(reviews).toBe(agreement ? 1 : 0);
      // The first reply, if there is one, is well formed.
      if (!agreement && client.written().length > 0) await optionReplies(peer([client.written()]));
    });
    await fc.assert(property, runs(600));
    expect(Math.min(counts.of('agreed'), counts.of('refused'))).toBeGreaterThan(100);
  });

  it('carries to a backend exactly the requests that the client may make', async () => {
    const counts = tally();
    const samples = [
      join(
        request(CMD.READ, { cookie: 1, length: 512 }),
        request(CMD.WRITE, { cookie: 2, data: request(CMD.TRIM, { cookie: 9 }) }),
        request(CMD.STATUS, { cookie: 3, length: 28 }),
        request(CMD.ZERO, { cookie: 4, length: 512 }),
        request(CMD.DISC),
      ),
    ];
    const property = fc.asyncProperty(
      mutationsOf(samples, WORDS),
      pieceSizes,
      fc.boolean(),
      async (bytes, sizes, readOnly) => {
        const [client, backend] = [peer(inPieces(bytes, sizes)), peer([], { ends: false })];
        let failure;
        new Transmission(client, backend, { readOnly, structured: true }, (error) => (failure = error));
        for (const _ of [1, 2]) await turn();
        counts.add(failure?.name);
        const commands = readOnly ? [0, 2, 3, 5, 7] : [0, 1, 2, 3, 4, 5, 6, 7];
        const allowed = requestsIn(bytes).filter(({ flags, command }) => flags < 32 && commands.includes(command));
        const expected = Buffer.concat(allowed.map((each) => each.bytes));
        const carried = backend.written();
        expect(carried).toEqual(failure ? expected.subarray(0, carried.length) : expected);
        if (failure) expect(failure).toBeInstanceOf(NbdError);
      },
    );
    await fc.assert(property, runs(1500));
    expect(Math.min(counts.of('NbdError'), counts.of(undefined))).toBeGreaterThan(100);
  });

  it("passes on a backend's replies unchanged, up to the first that it cannot place", async () => {
    const counts = tally();
    const chunk = (flags, payload) => join(u32(0x668e33ef), u16(flags), u16(1), u64(2), u32(payload.length), payload);
    const samples = [
      join(u32(0x67446698), u32(0), u64(1), 'data', chunk(0, join(u64(0), 'da')), chunk(1, join(u64(2), 'ta'))),
    ];
    const reads = [1, 2].map((cookie) => request(CMD.READ, { cookie, length: 4 }));
    const property = fc.asyncProperty(mutationsOf(samples, WORDS), pieceSizes, async (bytes, sizes) => {
      const [client, backend] = [peer(reads, { ends: false }), peer([], { ends: false })];
      let failure;
      new Transmission(client, backend, { readOnly: true, structured: false }, (error) => (failure = error));
      await turn();
      for (const piece of inPieces(bytes, sizes)) backend.push(piece);
      for (const _ of [1, 2]) await turn();
      counts.add(failure?.name);
      const carried = client.written();
      expect(carried).toEqual(bytes.subarray(0, carried.length));
      if (failure) expect(failure).toBeInstanceOf(BackendError);
      else expect(bytes.length - carried.length, 'at most a head is unfinished').toBeLessThan(20);
    });
    await fc.assert(property, runs(1000));
    expect(Math.min(counts.of('BackendError'), counts.of(undefined))).toBeGreaterThan(100);
  });
});
