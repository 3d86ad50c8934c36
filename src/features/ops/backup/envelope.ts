import { createCipheriv, createDecipheriv, randomBytes, scrypt } from 'node:crypto';
import { StartupError } from '../../../core/errors/refusal.js';

// A backup file is one line of text, `certgate-backup 1 SALT`, and then frames. A frame is a byte that is 1 in the last
// frame, a 32-bit length, and that many bytes of AES-256-GCM text and tag. Its number is its nonce, and the line and its
// first five bytes are its associated data, so frames cannot be changed, moved, or cut off the end.

const HEADER = /^certgate-backup (\d+) (\S+)\n/;
const VERSION = '1';
/** Part of the format: 128 MiB for each guess. */
const SCRYPT = { N: 2 ** 17, r: 8, p: 1, maxmem: 256 * 2 ** 20 };
const MAX_HEADER_BYTES = 200;
const PREFIX_BYTES = 5;
const TAG_BYTES = 16;
const MAX_FRAME_BYTES = 2 ** 20;

const notABackup = () => new StartupError('This file is not a certgate backup.');
const damaged = () => new StartupError('The backup is damaged or cut short.');

function deriveKey(passphrase: string, salt: string): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    scrypt(passphrase.normalize('NFC'), salt, 32, SCRYPT, (error, key) => (error ? reject(error) : resolve(key)));
  });
}

function nonceOf(frame: number): Buffer {
  const nonce = Buffer.alloc(12);
  nonce.writeUIntBE(frame, 6, 6);
  return nonce;
}

export async function* encrypt(plain: AsyncIterable<Buffer>, passphrase: string): AsyncGenerator<Buffer> {
  const salt = randomBytes(16).toString('hex');
  const header = Buffer.from(`certgate-backup ${VERSION} ${salt}\n`);
  const key = await deriveKey(passphrase, salt);
  let frames = 0;
  const frame = (content: Buffer, last: boolean) => {
    const prefix = Buffer.alloc(PREFIX_BYTES, Number(last));
    prefix.writeUInt32BE(content.length + TAG_BYTES, 1);
    const cipher = createCipheriv('aes-256-gcm', key, nonceOf(frames++)).setAAD(Buffer.concat([header, prefix]));
    return Buffer.concat([prefix, cipher.update(content), cipher.final(), cipher.getAuthTag()]);
  };
  yield header;
  const most = MAX_FRAME_BYTES - TAG_BYTES;
  for await (const chunk of plain) {
    for (let at = 0; at < chunk.length; at += most) yield frame(chunk.subarray(at, at + most), false);
  }
  yield frame(Buffer.alloc(0), true);
}

/** Gives only what has been authenticated, and throws at the end unless the file was whole. */
export async function* decrypt(file: AsyncIterable<Buffer>, passphrase: string): AsyncGenerator<Buffer> {
  let unread = Buffer.alloc(0);
  let opened: { header: Buffer; key: Buffer } | undefined;
  let frames = 0;
  let ended = false;
  for await (const chunk of file) {
    unread = Buffer.concat([unread, chunk]);
    if (!opened) {
      const [line, version, salt = ''] = HEADER.exec(unread.toString('latin1', 0, MAX_HEADER_BYTES)) ?? [];
      if (!line && unread.length >= MAX_HEADER_BYTES) throw notABackup();
      if (!line) continue;
      if (version !== VERSION) throw new StartupError('This backup is in a newer format. Upgrade certgate.');
      opened = { header: Buffer.from(line), key: await deriveKey(passphrase, salt) };
      unread = unread.subarray(line.length);
    }
    while (unread.length >= PREFIX_BYTES) {
      const length = unread.readUInt32BE(1);
      if (ended || length < TAG_BYTES || length > MAX_FRAME_BYTES) throw damaged();
      const end = PREFIX_BYTES + length;
      if (unread.length < end) break;
      const decipher = createDecipheriv('aes-256-gcm', opened.key, nonceOf(frames), { authTagLength: TAG_BYTES });
      decipher.setAAD(Buffer.concat([opened.header, unread.subarray(0, PREFIX_BYTES)]));
      decipher.setAuthTag(unread.subarray(end - TAG_BYTES, end));
      const content = decipher.update(unread.subarray(PREFIX_BYTES, end - TAG_BYTES));
      try {
        decipher.final();
      } catch {
        throw frames === 0 ? new StartupError('The passphrase is wrong, or the backup is damaged.') : damaged();
      }
      frames++;
      ended = unread[0] === 1;
      unread = unread.subarray(end);
      yield content;
    }
  }
  if (!opened) throw notABackup();
  if (!ended || unread.length > 0) throw damaged();
}
