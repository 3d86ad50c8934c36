import { randomUUID } from 'node:crypto';
import type { Problem } from '../../../../api/fields.js';
import { Reply } from '../../../../core/plugin/route.js';

export interface Elements {
  readonly [name: string]: string | Elements;
}

const NAMESPACE = 'https://sts.amazonaws.com/doc/2011-06-15/';
const ENTITIES: Readonly<Record<string, string>> = { '&': '&amp;', '<': '&lt;', '>': '&gt;' };

/** XML 1.0 has no way to write most control characters, and the others could drive a terminal. */
function escapeText(text: string): string {
  return text.replace(/[&<>\p{Cc}\p{Surrogate}\uFFFE\uFFFF]/gu, (character) => ENTITIES[character] ?? '\uFFFD');
}

function toXml(elements: Elements): string {
  return Object.entries(elements)
    .map(([name, value]) => `<${name}>${typeof value === 'string' ? escapeText(value) : toXml(value)}</${name}>`)
    .join('');
}

function xmlReply(status: number, root: string, content: (requestId: string) => Elements): Reply {
  const requestId = randomUUID();
  const body = `<?xml version="1.0" encoding="UTF-8"?>\n<${root} xmlns="${NAMESPACE}">${toXml(content(requestId))}</${root}>\n`;
  return new Reply(status, body, { 'content-type': 'text/xml; charset=utf-8', 'x-amzn-requestid': requestId });
}

export function resultReply(action: string, result: Elements): Reply {
  return xmlReply(200, `${action}Response`, (RequestId) => ({
    [`${action}Result`]: result,
    ResponseMetadata: { RequestId },
  }));
}

/** AWS's error codes, each with the codes of ours that it stands for. */
const AWS_CODES: Readonly<Record<string, readonly string[]>> = {
  MissingAuthenticationToken: ['UNAUTHENTICATED'],
  IncompleteSignature: ['SIGNATURE_MALFORMED', 'ALGORITHM_UNSUPPORTED', 'HEADER_UNSIGNED', 'PAYLOAD_UNSIGNED'],
  SignatureDoesNotMatch: ['SIGNATURE_MISMATCH', 'SCOPE_MISMATCH', 'PAYLOAD_MISMATCH'],
  RequestExpired: ['CLOCK_SKEW', 'REQUEST_EXPIRED'],
  ExpiredToken: ['SESSION_EXPIRED'],
  InvalidAction: ['INVALID_ACTION'],
  MalformedPolicyDocument: ['INVALID_DOCUMENT'],
  PackedPolicyTooLarge: ['POLICY_TOO_LARGE'],
  InvalidIdentityToken: ['INVALID_CREDENTIALS'],
  IDPCommunicationError: ['SOURCE_UNAVAILABLE'],
  LimitExceeded: ['TOO_MANY_SESSIONS'],
};

const AWS_CODE_BY_STATUS: Readonly<Record<number, string>> = {
  400: 'ValidationError',
  401: 'InvalidClientTokenId',
  404: 'NoSuchEntity',
  429: 'Throttling',
  500: 'InternalFailure',
  503: 'ServiceUnavailable',
};

export function errorReply({ status, code, detail }: Problem): Reply {
  const [named] = Object.entries(AWS_CODES).find(([, ours]) => ours.includes(code)) ?? [];
  const Code = named ?? AWS_CODE_BY_STATUS[status] ?? 'AccessDenied';
  // AWS never answers 401, which would call for a challenge.
  return xmlReply(status === 401 ? 403 : status, 'ErrorResponse', (RequestId) => ({
    Error: { Type: status < 500 ? 'Sender' : 'Receiver', Code, Message: detail },
    RequestId,
  }));
}
