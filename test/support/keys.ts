import { Agent } from 'node:https';
import { STSClient } from '@aws-sdk/client-sts';

export const KEYS = '/admin/api/iam/access-keys';
export const ASSUME = '/admin/api/sts/assume-role';
export const SESSIONS = '/admin/api/sts/sessions';

// The SDK must never go looking for a cloud's metadata service.
process.env.AWS_EC2_METADATA_DISABLED = 'true';

/** A reply as `200`, or as `403 NOT_ALLOWED`. */
export async function outcome(reply) {
  const { status, body } = await reply;
  return status < 300 ? String(status) : `${status} ${body.code}`;
}

export const allow = (Action, Resource = '*') => ({ Statement: [{ Effect: 'Allow', Action, Resource }] });

let documents = 0;

/** Attaches a new document to an identity, and gives the function that detaches it. */
export async function attach({ admin }, username, document) {
  const policyName = `document-${documents++}`;
  await admin.ok.post('/admin/api/iam/policies', { name: policyName, document });
  await admin.ok.post('/admin/api/iam/attach-user-policy', { username, policyName });
  return () => admin.ok.post('/admin/api/iam/detach-user-policy', { username, policyName });
}

/** A new access key, with a caller that uses its token. */
export async function newAccessKey(server, username, { by = server.admin, ...fields } = {}) {
  const key = await by.ok.post(KEYS, { username, ...fields });
  return { ...key, ...server.withAuthorization(`Token ${key.token}`) };
}

/** New temporary credentials, with a caller that uses their token. */
export async function newSession(server, by, request = {}) {
  const session = await by.ok.post(ASSUME, request);
  return { ...session, ...server.withAuthorization(`Bearer ${session.sessionToken}`) };
}

export const awsConfig = ({ accessKeyId, secretAccessKey, sessionToken }) => ({
  region: 'eu-north-1',
  credentials: { accessKeyId, secretAccessKey, sessionToken },
  maxAttempts: 1,
});

export function stsClient(server, credentials, path = '/sts') {
  return new STSClient({
    ...awsConfig(credentials),
    endpoint: server.urls.public + path,
    requestHandler: { httpsAgent: new Agent({ ca: server.ca, family: 4 }) },
  });
}

/** `{method, url, headers, body}` as AWS's own signer signs it. With `expiresIn`, the signature is in the URL. */
export async function sign(server, credentials, request, { service = 'certgate', ...options } = {}) {
  const { method = 'GET', path, query = {}, headers = {}, body } = request;
  const signer = await stsClient(server, credentials).config.signer();
  const plain = { method, path, query, body, headers: { host: new URL(server.urls.public).host, ...headers } };
  const signed = await signer[options.expiresIn ? 'presign' : 'sign'](plain, { signingService: service, ...options });
  const search = String(new URLSearchParams(signed.query));
  return { method, url: search ? `${path}?${search}` : path, headers: signed.headers, body };
}

export const send = (server, { method, url, body, headers }) => server.anonymous.send(method, url, body, headers);
