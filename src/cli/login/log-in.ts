import { userInfo } from 'node:os';
import { dirname } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { createCsr, generateKey } from '../../../ca/index.js';
import type { Login } from '../../api/logins.js';
import { ApiError, type Client, ConnectionError } from '../../sdk/client/index.js';
import { type Destination, destinationOf, type EnrollingOptions, saveCredential } from '../enrolling.js';
import { CliError, EXIT } from '../exit.js';
import { remark, say } from '../output.js';
import { readProfile, saveProfile } from '../profile.js';
import type { Session } from '../session.js';
import { connectPublic, type PublicListener, type TrustOptions } from '../trust.js';
import { type PasswordOptions, readNewPassword, readPassword } from './prompts.js';
import { readLogin, refuseLasting, removeLogin, writeLogin } from './saved.js';

export interface LoginOptions extends EnrollingOptions, PasswordOptions {
  readonly source?: string | undefined;
  readonly ttl?: number | undefined;
}

interface Wanted {
  readonly csr: string;
  readonly ttlSeconds: number | undefined;
}

interface Claim {
  readonly username: string;
  readonly password: string;
  readonly source?: string;
}

async function byDevice(client: Client, source: string, wanted: Wanted): Promise<Login> {
  const begun = await client.startDeviceLogin({ source });
  remark(
    `To log in, open ${begun.verificationUriComplete ?? begun.verificationUri}`,
    `and enter or confirm the code ${begun.userCode}`,
  );
  const deadline = Date.parse(begun.expiresAt);
  for (let seconds = begun.intervalSeconds; ; ) {
    await sleep(seconds * 1000);
    try {
      const reply = await client.pollDeviceLogin({ handle: begun.handle, ...wanted });
      if (reply.status === 'done') return reply;
      seconds = reply.intervalSeconds;
    } catch (error) {
      const passing = error instanceof ApiError ? [429, 503].includes(error.status) : error instanceof ConnectionError;
      if (!passing || Date.now() > deadline) throw error;
    }
  }
}

/** Changes the password of a login that was just made, and gives the new one. */
async function change(session: Session, { ca }: PublicListener, login: Login, old: string, options: PasswordOptions) {
  const newPassword = await readNewPassword(options);
  const client = session.connect(session.required('publicUrl'), { ca, authorization: `Bearer ${login.accessToken}` });
  await client.changePassword({ oldPassword: old, newPassword });
  return newPassword;
}

async function byPassword(
  session: Session,
  server: PublicListener,
  claim: Claim,
  wanted: Wanted,
  options: LoginOptions,
) {
  const login = await server.client.login({ ...claim, ...wanted });
  if (!login.requirePasswordChange) return login;
  remark('This password has to be changed before anything else.');
  const password = await change(session, server, login, claim.password, options);
  return server.client.login({ ...claim, password, ...wanted });
}

/** Makes a new key, has `prove` log in with its CSR, and saves the result in the place of any earlier login. */
async function obtain(
  session: Session,
  { server, destination, source }: { server: PublicListener; destination: Destination; source: string },
  { keyType, ttl }: LoginOptions,
  prove: (wanted: Wanted) => Promise<Login>,
) {
  const earlier = readLogin(destination.cert);
  const key = generateKey(keyType);
  const login = await prove({ csr: await createCsr(key, 'login'), ttlSeconds: ttl });
  const { username, serial, certificate, chain, notAfter, refreshToken } = login;
  if (!certificate || !serial) throw new CliError('the server gave no certificate');
  const inProfile = saveCredential(session, destination, { key, certificate, chain, ca: server.ca });
  writeLogin(destination.cert, { serial, refreshToken, username, source });
  if (earlier) {
    await server.client
      .authLogout({ refreshToken: earlier.refreshToken })
      .catch((error: Error) => remark(`The earlier login could not be ended: ${error.message}`));
  }
  return { inProfile, shown: { username, source, serial, notAfter, files: destination } };
}

export async function logIn(session: Session, given: string | undefined, options: LoginOptions): Promise<void> {
  const destination = destinationOf(session, options);
  refuseLasting(session, destination);
  const server = await connectPublic(session, options);
  const earlier = readLogin(destination.cert);
  const again = given === undefined || given === earlier?.username ? earlier : undefined;
  const { source = again?.source ?? 'local' } = options;
  const { items } = await server.client.listLoginSources();
  const type = items.find(({ name }) => name === source)?.type;
  if (!type) {
    throw new CliError(
      `there is no source "${source}"; choose from ${items.map(({ name }) => name).join(', ')}`,
      EXIT.usage,
    );
  }
  const { inProfile, shown } = await obtain(session, { server, destination, source }, options, async (wanted) => {
    if (type === 'oidc') return byDevice(server.client, source, wanted);
    const username = given ?? again?.username ?? userInfo().username;
    if (given === undefined) remark(`Logging in as "${username}".`);
    return byPassword(session, server, { username, password: await readPassword(options), source }, wanted, options);
  });
  session.show(shown, () =>
    say(`Logged in as ${shown.username}. ${destination.cert} is valid until ${shown.notAfter}.`),
  );
  if (inProfile) session.hint(`whoami${session.setting('url') ? '' : ' --url https://HOST:8443'}`);
}

export async function logOut(session: Session, options: Pick<LoginOptions, 'out'> & TrustOptions): Promise<void> {
  const files = options.out
    ? destinationOf(session, options)
    : { cert: session.setting('cert'), key: session.setting('key') };
  const { cert, key } = files;
  const login = readLogin(cert);
  if (!login || !cert || !key) {
    throw new CliError(cert ? `${cert} is not from a login, so there is none to end` : 'you are not logged in');
  }
  const { client } = await connectPublic(session, options);
  // The files stay until the server has agreed, so that this can be tried again.
  await client.authLogout({ refreshToken: login.refreshToken });
  removeLogin({ cert, key });
  if (readProfile(session.profileName)?.cert === cert)
    saveProfile(session.profileName, { cert: undefined, key: undefined });
  const { username, serial } = login;
  session.done({ username, serial }, `Logged ${username} out, and revoked the certificate ${serial}.`);
}

export async function changePassword(
  session: Session,
  given: string | undefined,
  options: LoginOptions,
): Promise<void> {
  const [cert, key] = [session.setting('cert'), session.setting('key')];
  const saved = readLogin(cert);
  const username = given ?? saved?.username;
  if (given === undefined && saved && saved.source !== 'local') {
    throw new CliError(`"${username}" logs in through "${saved.source}", so the password is changed there`);
  }
  if (username === undefined) {
    if (!cert) throw new CliError('give your user name', EXIT.usage);
    const { client } = session;
    const oldPassword = await readPassword(options);
    const reply = await client.changePassword({ oldPassword, newPassword: await readNewPassword(options) });
    return session.done(reply, 'Changed the password.');
  }
  const server = await connectPublic(session, options);
  const old = await readPassword(options);
  const login = await server.client.login({ username, password: old });
  const password = await change(session, server, login, old, options);
  // The change has revoked the saved certificate.
  if (cert && key && saved?.username === login.username) {
    const destination = { cert, key, ca: destinationOf(session, { out: dirname(cert) }).ca };
    const prove = (wanted: Wanted) => server.client.login({ username, password, ...wanted });
    await obtain(session, { server, destination, source: 'local' }, options, prove);
  }
  session.done(
    { status: 'ok' },
    `Changed the password of ${login.username}, and ended the logins made with the old one.`,
  );
}
