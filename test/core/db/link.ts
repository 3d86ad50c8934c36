import { once } from 'node:events';
import { connect, createServer } from 'node:net';

/** A way to a database that can go silent without an error, as a network does. Nothing is lost: it is only held. */
export async function openLink(databaseUrl) {
  const url = new URL(databaseUrl);
  const { hostname, port } = url;
  const sockets = new Set();
  let held;

  const forward = (from, to, isReply) => {
    sockets.add(from);
    from.setNoDelay().on('error', () => {});
    from.on('close', () => to.destroy());
    from.on('data', (bytes) => (held && isReply ? held.push({ to, bytes }) : to.write(bytes)));
  };
  const server = createServer((client) => {
    const database = connect(Number(port), hostname);
    forward(client, database, false);
    forward(database, client, true);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  url.port = server.address().port;

  return {
    url: url.href,
    holdReplies() {
      held = [];
    },
    isHolding: (text) => held.some(({ bytes }) => bytes.includes(text)),
    release() {
      for (const { to, bytes } of held ?? []) to.write(bytes);
      held = undefined;
    },
    close() {
      server.close();
      for (const socket of sockets) socket.destroy();
    },
  };
}
