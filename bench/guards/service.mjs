// A storage service that does nothing but ask its guard, through the built package. Its parent calls the commands.
import { once } from 'node:events';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { createServer } from 'node:tls';
import { createGuard } from 'certgate/guard';

const AT_ONCE = 64;

const guards = [];
/** The one that decides. */
let guard;
/** Each client sends the name of its volume, and is answered once it is listed here. */
const clients = [];
let asked = 0;

/** The clients take turns. A tenth of the requests are for a permission that the client lacks. */
function nextRequest() {
  const at = asked++;
  const kind = (at + Math.floor(at / clients.length)) % 10;
  const { socket, volume } = clients[at % clients.length];
  return { socket, volume, permission: kind === 9 ? 'delete' : kind % 2 ? 'read' : 'write' };
}

function verify({ permission }, { allowed, reason }) {
  const lacks = permission === 'delete';
  if (allowed === lacks || reason !== (lacks ? 'NO_GRANT' : 'GRANTED')) throw new Error(`${permission} got ${reason}`);
}

async function perSecond(work) {
  const [start, before] = [performance.now(), asked];
  await work(start);
  return ((asked - before) * 1000) / (performance.now() - start);
}

const commands = {
  async addGuard(options) {
    guards.push(await createGuard(options));
  },

  /** Gives the port. */
  async listen(options) {
    await commands.addGuard(options);
    guard = guards.at(-1);
    const server = guard.attach(createServer(guard.tlsOptions())).on('secureConnection', (socket) => {
      socket.on('error', () => {});
      socket.once('data', (volume) => {
        clients.push({ socket, volume: String(volume) });
        socket.write('.');
      });
    });
    await once(server.listen(0, '127.0.0.1'), 'listening');
    return server.address().port;
  },

  /** Decisions a second, with 64 under way all the time. */
  rateAtOnce: (ms) =>
    perSecond((start) => {
      async function keepAsking() {
        while (performance.now() - start < ms) {
          const request = nextRequest();
          verify(request, await guard.authorize(request.socket, request.volume, request.permission));
        }
      }
      return Promise.all(Array.from({ length: AT_ONCE }, keepAsking));
    }),

  /** The same where no decision waits: each turn of the event loop brings 64 requests, and the guard's own I/O. */
  rateInTurns: (ms) =>
    perSecond(async (start) => {
      while (performance.now() - start < ms) {
        for (let count = 0; count < AT_ONCE; count++) {
          const request = nextRequest();
          verify(request, await guard.authorize(request.socket, request.volume, request.permission));
        }
        await nextTurn();
      }
    }),
};

process.on('message', ({ command, input }) =>
  commands[command](input).then(
    (output) => process.send({ output }),
    (error) => process.send({ error: error.stack }),
  ),
);
// A synchronous guard that went without closing would keep the next suspension waiting for its lease.
process.once('disconnect', () => Promise.all(guards.map((one) => one.close())).finally(() => process.exit()));
