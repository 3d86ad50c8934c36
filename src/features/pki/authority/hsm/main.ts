import { type Answer, type Request, TokenError } from './messages.js';

// The token process. A vendor's module runs here and not in the node, so that one which hangs or crashes can be ended.

const say = (answer: Answer) => process.send?.(answer);

const token = await import('./token.js').then(
  ({ Token }) => new Token(),
  () => undefined,
);

/** Once the token or the PIN has failed, nothing more is tried here: each wrong PIN brings the token nearer to locking. */
let fatal = token
  ? undefined
  : new TokenError('token', "certgate's optional package koffi is missing; install certgate again with it");

process.on('message', ({ access, operation }: Request) => {
  try {
    if (fatal || !token) throw fatal;
    say({ value: token.perform(access, operation) });
  } catch (error) {
    if (!(error instanceof TokenError)) throw error;
    if (error.of === 'pin' || error.of === 'token') fatal = error;
    say({ failure: { of: error.of, detail: error.detail } });
  }
});
process.on('disconnect', () => process.exit());
// A terminal signals the whole group, and the node still has requests to finish.
process.on('SIGINT', () => {});
say('started');
