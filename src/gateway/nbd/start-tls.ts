import type { Duplex } from 'node:stream';
import { readExactly, readOption, reply, replyBytes, send } from './options.js';
import { GREETING_MAGIC, HANDSHAKE, NbdError, OPTION, OPTION_MAGIC, REPLY, uint16 } from './protocol.js';

const OUR_FLAGS = HANDSHAKE.fixedNewstyle | HANDSHAKE.noZeroes;
const USE_TLS = 'this gateway needs TLS and a client certificate: connect with nbds://';

/**
 * The handshake in plain text, in the specification's FORCEDTLS mode. Nothing but the client's flags is kept from it.
 * Gives those flags and what `startTls` gave, or undefined if the client gave up.
 */
export async function greet<Secured>(
  client: Duplex,
  startTls: () => Promise<Secured>,
): Promise<{ secured: Secured; wantsZeroes: boolean } | undefined> {
  await send(client, GREETING_MAGIC, OPTION_MAGIC, uint16(OUR_FLAGS));
  const flags = (await readExactly(client, 4)).readUInt32BE();
  if (flags & ~OUR_FLAGS || !(flags & HANDSHAKE.fixedNewstyle)) {
    throw new NbdError('the client does not speak fixed newstyle NBD');
  }
  for (;;) {
    const { type, data } = await readOption(client);
    const answer = (replyType: number, message?: string) => send(client, replyBytes(type, reply(replyType, message)));
    if (type === OPTION.abort) return answer(REPLY.ack).then(() => undefined);
    // This option has no way to be refused.
    if (type === OPTION.exportName) throw new NbdError(USE_TLS);
    if (type !== OPTION.startTls) await answer(REPLY.tlsRequired, USE_TLS);
    else if (data.length > 0) await answer(REPLY.invalid, 'STARTTLS takes no data');
    else {
      // Anyone on the path could have put these bytes there.
      if (client.readableLength > 0) throw new NbdError('the client sent plain text after STARTTLS');
      // Without waiting in between, so that no byte is read as plain text after this.
      void answer(REPLY.ack);
      return { secured: await startTls(), wantsZeroes: !(flags & HANDSHAKE.noZeroes) };
    }
  }
}
