import { once } from 'node:events';
import { connect, createServer } from 'node:net';

/** A loopback TCP relay in front of one of our listeners, to make it vanish, fall silent or answer late. */
export async function startRelay(firstTarget) {
  let targetPort = firstTarget;
  const sockets = new Set();
  const held = [];
  let state = 'open';
  const track = (socket) => {
    sockets.add(socket);
    return socket.on('error', () => {}).on('close', () => sockets.delete(socket));
  };
  const server = createServer({ noDelay: true }, (near) => {
    track(near);
    relay.connections++;
    if (state === 'down') return void near.destroy();
    const far = track(connect({ port: targetPort, host: '127.0.0.1', noDelay: true }));
    near.on('data', (bytes) => far.write(bytes)).on('close', () => far.destroy());
    const pass = (step) => (state === 'holding' ? held.push(step) : step());
    far.on('data', (bytes) => pass(() => near.write(bytes))).on('close', () => pass(() => near.end()));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const relay = {
    url: `https://127.0.0.1:${server.address().port}`,
    connections: 0,
    /** Requests still arrive, but replies are kept back until `open`. */
    hold: () => (state = 'holding'),
    heldBack: () => held.length,
    retarget: (port) => (targetPort = port),
    down() {
      state = 'down';
      for (const socket of sockets) socket.destroy();
    },
    open() {
      state = 'open';
      for (const step of held.splice(0)) step();
    },
    close() {
      relay.down();
      server.close();
    },
  };
  return relay;
}
