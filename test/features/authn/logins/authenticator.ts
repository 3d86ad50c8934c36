import { createHmac } from 'node:crypto';
import jsQR from 'jsqr';
import { secretOf } from './people.js';

export const STEP = 30_000;

function fromBase32(text) {
  const bits = [...text].map((letter) =>
    'ABCDEFGHIJKLMNOPQRSTUVWXYZ234567'.indexOf(letter).toString(2).padStart(5, '0'),
  );
  return Buffer.from((bits.join('').match(/.{8}/g) ?? []).map((byte) => Number.parseInt(byte, 2)));
}

/** What an authenticator app shows. It follows RFC 6238, and shares no code with the server. */
export function codeAt(secret, time) {
  const counter = Buffer.alloc(8);
  counter.writeBigUInt64BE(BigInt(Math.floor(time / STEP)));
  const mac = createHmac('sha1', fromBase32(secret)).update(counter).digest();
  return String((mac.readUInt32BE(mac[19] & 15) & 0x7fffffff) % 1e6).padStart(6, '0');
}

/** A code that is right at no time near this one. */
export function wrongCodeAt(secret, time) {
  const near = [-2, -1, 0, 1, 2, 3].map((steps) => codeAt(secret, time + steps * STEP));
  return ['0', '1', '2', '3', '4', '5', '6'].map((digit) => digit.repeat(6)).find((code) => !near.includes(code));
}

/** A person's phone. `next` moves the clocks of `servers` on to a code that has not been used. */
export function phone(secret, ...servers) {
  const now = () => servers[0].core.clock();
  return {
    secret,
    now: () => codeAt(secret, now()),
    wrong: () => wrongCodeAt(secret, now()),
    next() {
      for (const server of servers) server.advance(STEP);
      return codeAt(secret, now());
    },
  };
}

/** Enrols a factor through `client`, and gives the phone. */
export async function enrollFactor(servers, client, name, fields = {}) {
  const { handle, secret } = await client.ok.post('/v1/second-factor/begin');
  const app = phone(secret, ...servers);
  await client.ok.post('/v1/second-factor/confirm', {
    handle,
    newCode: app.now(),
    password: secretOf(name),
    ...fields,
  });
  return app;
}

/** Reads the QR code in a picture of RGBA pixels. */
export const scan = (pixels, width, height) =>
  jsQR(Uint8ClampedArray.from(pixels), width, height, { inversionAttempts: 'dontInvert' })?.data;

/** Reads a QR code that is drawn in light half blocks, as on a dark terminal. */
export function scanText(text) {
  const lines = text.split('\n').filter((line) => /^[█▀▄ ]{20,}$/.test(line));
  const rows = lines.flatMap((line) => ['█▀', '█▄'].map((lit) => [...line].map((cell) => lit.includes(cell))));
  const scale = 4;
  const enlarge = (items) => items.flatMap((item) => Array(scale).fill(item));
  const pixels = enlarge(rows).flatMap((row) => enlarge(row).flatMap((lit) => [...Array(3).fill(lit ? 255 : 0), 255]));
  return scan(pixels, rows[0].length * scale, rows.length * scale);
}
