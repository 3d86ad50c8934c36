import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { connect as connectPlain } from 'node:net';
import { connect } from 'node:tls';
import { promisify } from 'node:util';
import { CMD, go, OPT, option, optionReplies, read, request, u32 } from '../../test/gateway/nbd/wire.js';
import { HOST } from '../../test/support/storage-service.js';
import { CIPHER, type Stand, VOLUME } from './stand.js';

// Each client moves some bytes and gives megabytes a second. It is the same program for the gateway and for its peer.

export interface Upload {
  readonly file: string;
  /** What x-amz-content-sha256 says. */
  readonly hash: string;
}

/** Over a TCP listener curl shows its certificate, and to an S3 listener it signs. */
export async function byCurl(stand: Stand, protocol: 'tcp' | 's3', port: number, bytes: number, upload?: Upload) {
  const { client, key } = stand;
  const proof =
    protocol === 'tcp'
      ? ['--cert', client.certFile, '--key', client.keyFile]
      : ['--aws-sigv4', 'aws:amz:default:s3', '--user', `${key.accessKeyId}:${key.secretAccessKey}`];
  const { stdout } = await promisify(execFile)('curl', [
    ...['-q', '-sS', '--fail', '--noproxy', '*', '--http1.1', '--tls13-ciphers', CIPHER, '--cacert', client.caFile],
    ...['--resolve', `${HOST}:${port}:127.0.0.1`, '-o', '/dev/null', ...proof],
    ...(upload ? ['-T', upload.file, '-H', `x-amz-content-sha256: ${upload.hash}`] : []),
    ...['-w', `%{size_${upload ? 'upload' : 'download'}} %{time_total}`, `https://${HOST}:${port}/${VOLUME}/${bytes}`],
  ]);
  const [moved = 0, seconds = 0] = stdout.split(' ').map(Number);
  if (moved !== bytes) throw new Error(`curl moved ${moved} bytes of ${bytes}`);
  return bytes / seconds / 1e6;
}

/** As nbdcopy has them. */
const [REQUEST_BYTES, REQUESTS_AT_ONCE] = [256 * 1024, 64];
const PAYLOAD = Buffer.alloc(REQUEST_BYTES, 'x');

/** stunnel does not know NBD's STARTTLS, so with it the whole handshake lies inside TLS. */
async function attach({ tls }: Stand, port: number, startTls: boolean) {
  const socket = connectPlain({ port, host: '127.0.0.1', noDelay: true });
  if (startTls) {
    await read(socket, 18);
    socket.write(Buffer.concat([u32(3), option(OPT.STARTTLS)]));
    await optionReplies(socket);
  }
  const stream = connect({ socket, servername: HOST, ciphers: CIPHER, ...tls });
  await once(stream, 'secureConnect');
  if (!startTls) await read(stream, 18).then(() => stream.write(u32(3)));
  stream.write(go(VOLUME));
  if ((await optionReplies(stream)).at(-1)?.type !== 'ACK') throw new Error('the export was refused');
  return stream;
}

export async function byNbd(stand: Stand, port: number, startTls: boolean, bytes: number, writes: boolean) {
  const stream = await attach(stand, port, startTls);
  const [count, replyBytes] = [bytes / REQUEST_BYTES, writes ? 16 : 16 + REQUEST_BYTES];
  const startedAt = performance.now();
  await new Promise((resolve, reject) => {
    let [asked, received] = [0, 0];
    const askMore = () => {
      for (; asked < count && asked - received / replyBytes <= REQUESTS_AT_ONCE - 1; asked++) {
        const fields = { cookie: asked, offset: asked * REQUEST_BYTES, length: REQUEST_BYTES };
        stream.write(request(writes ? CMD.WRITE : CMD.READ, fields));
        if (writes) stream.write(PAYLOAD);
      }
    };
    stream.on('error', reject).on('close', () => reject(new Error('the connection closed')));
    stream.on('data', (chunk: Buffer) => {
      // Where a reply begins within this chunk, its error field must be 0.
      const next = (replyBytes - (received % replyBytes)) % replyBytes;
      if (next + 8 <= chunk.length && chunk.readUInt32BE(next + 4) !== 0) reject(new Error('a request failed'));
      received += chunk.length;
      if (received === count * replyBytes) resolve(received);
      else askMore();
    });
    stream.resume();
    askMore();
  });
  const seconds = (performance.now() - startedAt) / 1000;
  stream.end(request(CMD.DISC));
  return bytes / seconds / 1e6;
}
