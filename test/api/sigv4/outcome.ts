import { parseSignedRequest, SigV4Error, verifySignature } from '../../../src/api/sigv4/index.js';

/** The kind of payload of a request that verifies, or the code of its refusal. Any other error is a fault. */
export function outcome(request, options) {
  try {
    return verifySignature(parseSignedRequest(request), options).payload.kind;
  } catch (error) {
    if (error instanceof SigV4Error) return error.code;
    throw error;
  }
}

/** A copy with each named header replaced, or removed by `undefined`. */
export function withHeaders(request, changes) {
  const kept = request.headers.filter((_, index) => !(request.headers[index - (index % 2)].toLowerCase() in changes));
  const added = Object.entries(changes).filter(([, value]) => value !== undefined);
  return { ...request, headers: [...kept, ...added.flat()] };
}

/** A copy with text replaced in the URL and in every header. */
export function replacing(request, from, to) {
  const headers = request.headers.map((text) => text.replace(from, to));
  return { ...request, url: request.url.replace(from, to), headers };
}
