import { shellWord } from '../api/printable.js';

/** The console is served by the public listener, and is not told where the mTLS one is. */
export function enrollCommand(...more: string[]): string {
  const { hostname, origin } = window.location;
  const urls = ['--url', `https://${hostname}:8443`, '--public-url', origin];
  return ['certgate', 'enroll', ...urls, '--ca', 'ca.pem', ...more].map(shellWord).join(' ');
}
