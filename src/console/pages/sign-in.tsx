import { type ReactNode, useState } from 'react';
import { useLocation } from 'react-router';
import { ApiError } from '../../sdk/client/errors.js';
import { api, renewAccess, setAccess, signOut } from '../api.js';
import { useApi, useFilter } from '../data.js';
import { ActionButton, type Entered, Form } from '../parts/actions.js';
import { Failure, Toasts } from '../parts/feedback.js';
import { Field, Select } from '../parts/fields.js';
import { CodeField, confirmFactor, NewFactorFields } from '../parts/second-factor.js';

/** The code comes from the address, where anyone could have put it, so only our own words are shown. */
const OIDC_ERRORS = new Map([
  ['IDENTITY_PENDING', 'You are known now, and wait for approval. Ask an identity manager, then sign in again.'],
  ['IDENTITY_SUSPENDED', 'Your identity is suspended. Ask an identity manager.'],
  ['LOGIN_EXPIRED', 'That sign-in took too long, or began in another browser. Try again.'],
  ['NAME_TAKEN', 'Another identity has your name. Ask an identity manager.'],
  [
    'GROUPS_INCOMPLETE',
    'Your provider left out your groups or attributes: you withheld consent, or are in too many groups. Try again, or ask an administrator.',
  ],
]);

function Door({ title, children }: { title: string; children: ReactNode }) {
  return (
    <main className="door">
      <span className="brand">certgate</span>
      <div className="card">
        <h1>{title}</h1>
        {children}
      </div>
      <Toasts />
    </main>
  );
}

const wantsCode = (error: unknown) => error instanceof ApiError && error.code === 'CODE_REQUIRED';

/** Why the person finds themselves back at the sign-in page, until they have signed in. */
let notice: string | undefined;

export function SignIn() {
  const [askCode, setAskCode] = useState(false);
  const sources = useApi('listLoginSources', {}).data?.items ?? [];
  const { pathname, search } = useLocation();
  const error = useFilter()('error');
  const withPassword = sources.filter(({ type }) => type !== 'oidc').map(({ name }) => name);
  const logIn = async ({ text, given }: Entered) => {
    const claim = { username: text('username').trim(), password: text('password'), source: given('source') };
    try {
      setAccess(await api.consoleLogin({ ...claim, code: given('code') }));
      notice = undefined;
    } catch (error) {
      if (askCode || !wantsCode(error)) throw error;
      setAskCode(true);
    }
  };
  const leaveFor = async (source: string) => {
    const { url } = await api.consoleStartOidc({ source, returnTo: pathname === '/login' ? '/' : pathname + search });
    window.location.assign(url);
  };
  return (
    <Door title="Sign in">
      <Failure
        error={
          error &&
          (OIDC_ERRORS.get(error) ?? "The provider's sign-in did not succeed. Try again, or ask an administrator.")
        }
      />
      {notice && <p className="note good">{notice}</p>}
      <Form submit="Sign in" act={logIn}>
        <Field label="Name" name="username" autoComplete="username" required autoFocus />
        <Field label="Password" name="password" type="password" autoComplete="current-password" required />
        {withPassword.length > 1 && <Select label="Account" name="source" options={withPassword} />}
        {askCode && <CodeField label="Code from your authenticator app" name="code" required={false} autoFocus />}
      </Form>
      {sources
        .filter(({ type }) => type === 'oidc')
        .map(({ name }) => (
          <ActionButton key={name} label={`Continue with ${name}`} act={() => leaveFor(name)} />
        ))}
    </Door>
  );
}

export const passwordFields = (
  <>
    <Field label="Current password" name="oldPassword" type="password" autoComplete="current-password" required />
    <Field label="New password" name="newPassword" type="password" autoComplete="new-password" required />
    <Field label="Repeat it" name="again" type="password" autoComplete="new-password" required />
  </>
);

/** The change ends every login that was made with the old password, so this one is made anew. */
export async function changePassword(username: string, { text }: Entered): Promise<void> {
  const newPassword = text('newPassword');
  if (newPassword !== text('again')) throw new Error('the two new passwords differ');
  await api.changePassword({ oldPassword: text('oldPassword'), newPassword });
  try {
    setAccess(await api.consoleLogin({ username, password: newPassword }));
  } catch (error) {
    if (!wantsCode(error)) throw error;
    notice = 'Your password has been changed. Sign in with it, and with a code that you have not used yet.';
    setAccess(null);
  }
}

export function FirstPassword({ username }: { username: string }) {
  return (
    <Door title="Choose your own password">
      <p className="muted">Someone else chose the password of {username}, so it is good only for changing it.</p>
      <Form
        submit="Change password"
        act={(fields) => changePassword(username, fields)}
        beside={<ActionButton label="Sign out" act={signOut} />}
      >
        {passwordFields}
      </Form>
    </Door>
  );
}

export function FirstFactor({ username }: { username: string }) {
  return (
    <Door title="Set up a second factor">
      <p className="muted">The permissions of {username} require one.</p>
      <Form
        submit="Set up"
        act={(fields) => confirmFactor(fields).then(renewAccess)}
        beside={<ActionButton label="Sign out" act={signOut} />}
      >
        <NewFactorFields />
      </Form>
    </Door>
  );
}
