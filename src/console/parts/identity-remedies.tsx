import type { Identity } from '../../api/identities.js';
import { api } from '../api.js';
import { useCan } from '../data.js';
import { GIVEN_TO } from './assignments.js';
import { Field } from './fields.js';
import { Card } from './layout.js';
import { Effect, Remedy, remedyInput, Since, showCredentials } from './remedy.js';
import { Secrets } from './values.js';

const reason = <Field label="Reason (optional)" name="reason" maxLength={1024} />;

function LeakedPassword({ name }: { name: string }) {
  return (
    <Remedy
      label="Reset leaked password"
      title={`Reset the leaked password of ${name}`}
      needs="iam:SetPassword"
      run={(fields, dryRun) => api.resetPassword({ username: name, compromised: true, ...remedyInput(fields, dryRun) })}
      show={(outcome, done) => (
        <>
          {outcome.password && <Secrets of={{ Password: outcome.password }} />}
          {showCredentials(outcome, done)}
        </>
      )}
    >
      <p>
        They get a random password that they must change. All that was obtained with any of their passwords ends:
        logins, keys, a second factor, and credentials for others.
      </p>
      <Since />
    </Remedy>
  );
}

function ResetCredentials({ name }: { name: string }) {
  return (
    <Remedy
      label="Reset credentials"
      title={`Reset the credentials of ${name}`}
      needs="iam:RevokeIdentity"
      run={(fields, dryRun) =>
        api.resetCredentials({ name, reason: fields.given('reason'), ...remedyInput(fields, dryRun) })
      }
      show={showCredentials}
    >
      <p>
        Every credential of it ends, with all that was obtained with them. Its state, groups and grants stay, so a
        machine can re-enrol and a person can be given a new password.
      </p>
      {reason}
      <Since />
    </Remedy>
  );
}

function Offboard({ name }: { name: string }) {
  return (
    <Remedy
      label="Offboard"
      title={`Offboard ${name}`}
      needs="iam:RevokeIdentity"
      run={(fields, dryRun) =>
        api.offboardIdentity({
          name,
          reason: fields.given('reason'),
          endObtained: fields.given('endObtained') !== undefined,
          ...remedyInput(fields, dryRun),
        })
      }
      confirmWith={() => name}
      show={(outcome, done) => (
        <>
          {showCredentials(outcome, done)}
          <Effect title="Access that they gave, which stays" rows={outcome.changes} columns={GIVEN_TO} />
        </>
      )}
    >
      <p>
        The identity is revoked, and the secrets that they chose or saw for others end. You are shown what they leave
        behind.
      </p>
      {reason}
      <label className="inline">
        <input type="checkbox" name="endObtained" />
        Also end the certificates that they obtained or approved
      </label>
      <Since />
    </Remedy>
  );
}

export function IdentityRemedies({ identity: { name, kind, source, state } }: { identity: Identity }) {
  const can = useCan();
  const [isPerson, revoked] = [kind === 'user', state === 'REVOKED'];
  const hasPassword = isPerson && source === 'local' && !revoked;
  if (state === 'PENDING_APPROVAL' || !(can('iam:RevokeIdentity') || (hasPassword && can('iam:SetPassword'))))
    return null;
  // What a revoked identity obtained for others may still work, so these two stay.
  const remedies = (
    <>
      {hasPassword && <LeakedPassword name={name} />}
      <ResetCredentials name={name} />
      {isPerson && <Offboard name={name} />}
    </>
  );
  return <Card title="After an incident" about="Each step shows its effect before it acts." actions={remedies} />;
}
