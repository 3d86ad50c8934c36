import { request as httpRequest } from 'node:http';
import { request as httpsRequest } from 'node:https';
import type { Message } from './message.js';

export const ANSWER_WITHIN_MS = 15_000;

function faultIn(status: number): string | undefined {
  if (status >= 200 && status < 300) return undefined;
  const isRedirect = status >= 300 && status < 400;
  return `the receiver answered ${status}${isRedirect ? ', and redirects are not followed' : ''}`;
}

/**
 * Gives the reason why the receiver did not take the message, or undefined if it did. Only the status is read, and the
 * reason repeats neither the URL nor anything that the receiver wrote.
 */
export function post(url: string, ca: string | null, { headers, body }: Message, stopping: AbortSignal) {
  return new Promise<string | undefined>((resolve) => {
    const send = url.startsWith('https:') ? httpsRequest : httpRequest;
    const request = send(url, { method: 'POST', headers, agent: false, ca: ca ?? undefined, signal: stopping });
    const timer = setTimeout(
      () => end(`there was no answer within ${ANSWER_WITHIN_MS / 1000} seconds`),
      ANSWER_WITHIN_MS,
    );
    function end(fault: string | undefined): void {
      clearTimeout(timer);
      resolve(fault);
      request.destroy();
    }
    request.on('response', ({ statusCode = 0 }) => end(faultIn(statusCode)));
    request.on('error', ({ code = 'no cause given' }: NodeJS.ErrnoException) => end(`the connection failed (${code})`));
    request.end(body);
  });
}
