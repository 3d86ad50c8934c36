import { userInfo } from 'node:os';
import { dirname } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { createCsr, generateKey } from '../../../ca/index.js';
import type { Login } from '../../api/logins.js';
import { ApiError, type Client, ConnectionError } from '../../sdk/client/index.js';
import { type Destination, destinationOf, type EnrollingOptions, saveCredential } from '../enrolling.js';
import { CliError, EXIT } from '../exit.js';
import { remark, say, shellWord } from '../output.js';
import { readProfile, saveProfile } from '../profile.js';
import type { Session } from '../session.js';
import { connectPublic, type PublicListener, type TrustOptions } from '../trust.js';
import { atTerminal, type PasswordOptions, readNewPassword, readPassword, withCode } from './prompts.js';
import { readLogin, refuseLasting, removeLogin, writeLogin } from './saved.js';
import { enrollFactor } from './second-factor.js';

export interface LoginOptions extends EnrollingOptions, PasswordOptions {
  readonly source?: string | undefined;
  readonly ttl?: number | undefined;
  /** Enrol a second factor on the way, even if none is required. */
  readonly enroll?: boolean;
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

const clientOf = (session: Session, { ca }: PublicListener, { accessToken }: Login) =>
  session.connect(session.required('publicUrl'), { ca, authorization: `Bearer ${accessToken}` });

/** Changes the password of a login that was just made, and gives the new one. */
async function change(session: Session, server: PublicListener, login: Login, old: string, options: PasswordOptions) {
  const newPassword = await readNewPassword(options);
  await clientOf(session, server, login).changePassword({ oldPassword: old, newPassword });
  return newPassword;
}

/** The code of the login before the change has been spent, so this takes the next one. */
function logInAfterChange({ client }: PublicListener, claim: Claim, wanted: Wanted): Promise<Login> {
  return withCode(undefined, (code) => client.login({ ...claim, ...wanted, code })).catch((error: unknown) => {
    if (!(error instanceof CliError)) throw error;
    throw new CliError('the password has been changed. Log in with it, and with the next code', EXIT.refused);
  });
}

/** Enrols a second factor with a login that was just made, and gives the login that takes its place. */
async function enrollOnTheWay(
  session: Session,
  server: PublicListener,
  { first, claim, wanted }: { first: Login; claim: Claim; wanted: Wanted },
  { enroll }: LoginOptions,
): Promise<Login> {
  try {
    // The secret must not end up in the log of a script that only meant to log in.
    if (!enroll && !atTerminal()) {
      const command = `certgate second-factor enroll ${shellWord(claim.username)}`;
      throw new CliError(`your permissions require a second factor; enrol one with \`${command}\``, EXIT.refused);
    }
    if (!enroll) remark('Your permissions require a second factor, so enrol one now.');
    const { username, password } = claim;
    const { login } = await enrollFactor(clientOf(session, server, first), { username, password, ...wanted });
    if (!login) throw new CliError('the server gave no login');
    return login;
  } finally {
    // If this fails the login ends by itself, and nobody else has its tokens.
    await server.client.authLogout({ refreshToken: first.refreshToken }).catch(() => {});
  }
}

async function byPassword(
  session: Session,
  server: PublicListener,
  claim: Claim,
  wanted: Wanted,
  options: LoginOptions,
) {
  let current = claim;
  let login = await withCode(options.code, (code) => server.client.login({ ...claim, ...wanted, code }));
  if (login.requirePasswordChange) {
    remark('This password has to be changed before anything else.');
    current = { ...claim, password: await change(session, server, login, claim.password, options) };
    login = await logInAfterChange(server, current, wanted);
  }
  if (!login.requireSecondFactor && !options.enroll) return login;
  return enrollOnTheWay(session, server, { first: login, claim: current, wanted }, options);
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
  if (type === 'oidc' && options.enroll) {
    throw new CliError(`"${source}" is an OIDC source, so set up a second factor at its provider`, EXIT.usage);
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
    const newPassword = await readNewPassword(options);
    const reply = await withCode(options.code, (code) => client.changePassword({ oldPassword, newPassword, code }));
    return session.done(reply, 'Changed the password.');
  }
  const server = await connectPublic(session, options);
  const old = await readPassword(options);
  const login = await withCode(options.code, (code) => server.client.login({ username, password: old, code }));
  const password = await change(session, server, login, old, options);
  // The change has revoked the saved certificate.
  if (cert && key && saved?.username === login.username) {
    const destination = { cert, key, ca: destinationOf(session, { out: dirname(cert) }).ca };
    const prove = (wanted: Wanted) => logInAfterChange(server, { username, password }, wanted);
    await obtain(session, { server, destination, source: 'local' }, options, prove);
  }
  session.done(
    { status: 'ok' },
    `Changed the password of ${login.username}, and ended the logins made with the old one.`,
  );
}
