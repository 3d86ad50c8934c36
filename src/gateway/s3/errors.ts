import { s3ErrorFor } from '../../api/access-keys.js';
import { type Admission, explain, UNAVAILABLE } from '../core/access.js';

/** A refusal, with a status and a code from S3's list of error responses. */
export class S3Error extends Error {
  override readonly name = 'S3Error';

  constructor(
    readonly status: number,
    readonly code: string,
    message: string,
  ) {
    super(message);
  }
}

export const invalidArgument = (message: string) => new S3Error(400, 'InvalidArgument', message);
export const malformedXml = (why: string) => new S3Error(400, 'MalformedXML', `the XML cannot be read: ${why}`);
export const accessDenied = (message: string) => new S3Error(403, 'AccessDenied', message);

export const notSupported = (what: string) =>
  new S3Error(501, 'NotImplemented', `the gateway does not support ${what}`);

export const noAcls = (what: string) =>
  accessDenied(`${what} is refused, since access is given in certgate alone: see \`certgate access grant\``);

/** A client's text, short and plain enough for a message. */
export const quoted = (text: string): string => `"${text.slice(0, 64).replace(/[^ -~]/g, '?')}"`;

export function refusalOf(admission: Admission): S3Error {
  if (admission.reason === UNAVAILABLE) return new S3Error(503, 'ServiceUnavailable', explain(admission));
  const { status, code } = s3ErrorFor(admission.reason);
  return new S3Error(status, code, explain(admission));
}
