import { useEffect, useState } from 'react';
import { encode } from 'uqr';
import type { BegunSecondFactor, SecondFactorStatus } from '../../api/second-factors.js';
import { api } from '../api.js';
import { useApi, useMe } from '../data.js';
import { Action, type Entered } from './actions.js';
import { Failure, Loading } from './feedback.js';
import { Field } from './fields.js';
import { Card } from './layout.js';
import { When } from './values.js';

/** Drawn as elements of the page, since the content policy allows no picture from a data: address. */
function QrCode({ text }: { text: string }) {
  const { size, data } = encode(text, { border: 4 });
  const squares = data.flatMap((row, y) => row.map((dark, x) => (dark ? `M${x} ${y}h1v1h-1z` : '')));
  return (
    <svg className="qr" role="img" aria-label="QR code for your authenticator app" viewBox={`0 0 ${size} ${size}`}>
      <rect width={size} height={size} fill="#fff" />
      <path d={squares.join('')} fill="#000" shapeRendering="crispEdges" />
    </svg>
  );
}

export function CodeField(props: { label: string; name: string; required?: boolean; autoFocus?: boolean }) {
  return <Field inputMode="numeric" autoComplete="one-time-code" required {...props} />;
}

const password = <Field label="Password" name="password" type="password" autoComplete="current-password" required />;

/** The secret is kept out of the query cache, which would fetch another when the person comes back from their phone. */
export function NewFactorFields({ replacing }: { replacing?: boolean }) {
  const [{ begun, error }, setState] = useState<{ begun?: BegunSecondFactor; error?: unknown }>({});
  useEffect(() => {
    api.beginSecondFactor().then(
      (reply) => setState({ begun: reply }),
      (failure: unknown) => setState({ error: failure }),
    );
  }, []);
  if (!begun) return error ? <Failure error={error} /> : <Loading />;
  return (
    <>
      <p>Scan this with an authenticator app, or type the key into it. Your other logins will end.</p>
      <div className="pairing">
        <QrCode text={begun.uri} />
        <code>{begun.secret.replace(/.{4}(?!$)/g, '$& ')}</code>
      </div>
      <input type="hidden" name="handle" value={begun.handle} />
      <CodeField label={replacing ? 'Code from the new entry' : 'Code from the app'} name="newCode" />
      {replacing && <CodeField label="Code from the old entry" name="code" />}
      {password}
    </>
  );
}

export const confirmFactor = ({ text, given }: Entered) =>
  api.confirmSecondFactor({
    handle: text('handle'),
    newCode: text('newCode'),
    code: given('code'),
    password: text('password'),
  });

function OwnSteps({ status: { state, required } }: { status: SecondFactorStatus }) {
  const enrolled = state === 'enrolled';
  return (
    <>
      <Action
        label={enrolled ? 'Replace' : 'Set up'}
        title={enrolled ? 'Replace your second factor' : 'Set up a second factor'}
        act={confirmFactor}
      >
        <NewFactorFields replacing={enrolled} />
      </Action>
      {enrolled && !required && (
        <Action
          label="Remove"
          title="Remove your second factor"
          danger
          act={({ text }) => api.removeSecondFactor({ password: text('password'), code: text('code') })}
        >
          <p>Your password alone will then sign you in.</p>
          <CodeField label="Code from the app" name="code" />
          {password}
        </Action>
      )}
    </>
  );
}

function Reset({ name }: { name: string }) {
  return (
    <Action
      label="Reset second factor"
      needs="iam:SetPassword"
      danger
      act={({ given }) => api.resetSecondFactor({ name, reason: given('reason') })}
    >
      <p>
        Their logins end, and their password alone lets them in again. Make sure that it is <bdi>{name}</bdi> who asks.
      </p>
      <Field label="Reason (optional)" name="reason" maxLength={1024} />
    </Action>
  );
}

function describe({ state, enrolledAt, required }: SecondFactorStatus) {
  if (state === 'withdrawn') return 'A remedy withdrew it. The password is refused until a manager resets the factor.';
  if (state === 'none') {
    return required ? 'There is none yet. The next login has to enrol one.' : 'There is none: the password is enough.';
  }
  return (
    <>
      Each login takes a code from an authenticator app, enrolled <When at={enrolledAt} />.
    </>
  );
}

/** Shows nothing for an identity that cannot have one. */
export function SecondFactor({ name }: { name: string }) {
  const own = useMe().name === name;
  const { data: status, error } = useApi('getSecondFactor', { name });
  if (!status?.available) return <Failure error={error} />;
  const actions = own ? <OwnSteps status={status} /> : status.state !== 'none' && <Reset name={name} />;
  return <Card title="Second factor" about={describe(status)} actions={actions} />;
}
