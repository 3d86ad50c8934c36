import { once } from 'node:events';
import { connect, createServer } from 'node:net';

/** A loopback TCP relay in front of one of our listeners, to make it vanish, fall silent or answer late. */
export async function startRelay(firstTarget) {
  let targetPort = firstTarget;
  const sockets = new Set();
  const held = [];
  let state = 'open';
  let cutAt;
  const severed = new Set();
  const track = (socket) => {
    sockets.add(socket);
    return socket.on('error', () => {}).on('close', () => sockets.delete(socket));
  };
  const server = createServer({ noDelay: true }, (near) => {
    track(near);
    relay.connections++;
    if (state === 'down') return void near.destroy();
    const far = track(connect({ port: targetPort, host: '127.0.0.1', noDelay: true }));
    const unlessCut = (step) => (state === 'cut' ? severed.add(near).add(far) : step());
    const send = (bytes) => {
      if (!(cutAt && bytes.includes(cutAt.text))) return far.write(bytes);
      // A message to PostgreSQL is a letter and then its length.
      far.write(bytes.subarray(0, 1 + bytes.readUInt32BE(1)));
      severed.add(near).add(far);
      state = 'cut';
      cutAt.done();
      cutAt = undefined;
    };
    near.on('data', (bytes) => unlessCut(() => send(bytes))).on('close', () => unlessCut(() => far.destroy()));
    const pass = (step) => unlessCut(() => (state === 'holding' ? held.push(step) : step()));
    far.on('data', (bytes) => pass(() => near.write(bytes))).on('close', () => pass(() => near.end()));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const relay = {
    url: `https://127.0.0.1:${server.address().port}`,
    connections: 0,
    /** Requests still arrive, but replies are kept back until `open`. */
    hold: () => (state = 'holding'),
    /**
     * For a relay to PostgreSQL. Of the next statement that holds `text`, only the first message arrives. From then until
     * `open`, nothing passes either way, and neither side learns that the other has closed. Resolves at the cut.
     */
    cutDuring: (text) => new Promise((done) => (cutAt = { text, done })),
    heldBack: () => held.length,
    retarget: (port) => (targetPort = port),
    down() {
      state = 'down';
      for (const socket of sockets) socket.destroy();
    },
    open() {
      state = 'open';
      for (const socket of severed) socket.destroy();
      severed.clear();
      for (const step of held.splice(0)) step();
    },
    close() {
      relay.down();
      server.close();
    },
  };
  return relay;
}
