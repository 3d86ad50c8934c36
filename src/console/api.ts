import type { Access } from '../api/logins.js';
import { apiOver, type Outline, type Outlines, toRequest } from '../api/requests.js';
import { ApiError } from '../sdk/client/errors.js';

/** Filled in by the build. */
declare const ENDPOINTS: Outlines;
const routes = ENDPOINTS;

/** The access token lives here alone. The refresh token is in a cookie that scripts cannot read. */
let access: Access | null | undefined;
let renewing: Promise<void> | undefined;
const listeners = new Set<() => void>();

/** Undefined until it is known whether this browser is signed in. */
export const currentAccess = () => access;

export function watchAccess(listener: () => void): () => void {
  listeners.add(listener);
  return () => listeners.delete(listener);
}

export function setAccess(next: Access | null): void {
  access = next;
  for (const listener of listeners) listener();
}

async function send(endpoint: Outline, input?: object): Promise<unknown> {
  const { method, path, body } = toRequest(endpoint, input);
  const headers = {
    'content-type': 'application/json',
    ...(access && { authorization: `Bearer ${access.accessToken}` }),
  };
  const reply = await fetch(path, { method, body, headers }).catch(() => {
    throw new Error('certgate cannot be reached. Check your connection, and try again.');
  });
  if (reply.ok) return reply.status === 204 ? undefined : reply.json();
  const fallback = { status: reply.status, code: 'UNEXPECTED_REPLY', detail: `the server answered ${reply.status}` };
  throw new ApiError({ ...fallback, ...(await reply.json().catch(() => ({}))) });
}

/** These are about what was typed. A second try would count as a second guess. */
const ABOUT_THE_FORM = ['WRONG_PASSWORD', 'CODE_REQUIRED', 'WRONG_CODE', 'CODE_USED'];

const endsLogin = (error: unknown) =>
  error instanceof ApiError &&
  ((error.status === 401 && !ABOUT_THE_FORM.includes(error.code)) || error.code === 'IDENTITY_SUSPENDED');

export function renewAccess(): Promise<void> {
  renewing ??= send(routes.consoleRefresh)
    .then((reply) => {
      const next = reply as Access;
      // Tabs share the cookie. What one person began here must not go on as whoever has signed in from another.
      setAccess(access === undefined || next.username === access?.username ? next : null);
    })
    .catch((error: unknown) => {
      if (!endsLogin(error) && access) throw error;
      setAccess(null);
    })
    .finally(() => {
      renewing = undefined;
    });
  return renewing;
}

/** A call whose token has ended is made once more with a new one of the same person. */
export const api = apiOver(routes, async (endpoint, input) => {
  const sender = access?.username;
  try {
    return await send(endpoint, input);
  } catch (error) {
    if (!access || !endsLogin(error) || endpoint === routes.consoleLogin) throw error;
    await renewAccess();
    if (!access || access.username !== sender) throw error;
    return send(endpoint, input);
  }
});

export async function signOut(): Promise<void> {
  await api.consoleLogout();
  setAccess(null);
}
