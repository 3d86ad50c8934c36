import type { Input } from '../../api/requests.js';
import { api } from '../api.js';
import { inDays, useCan, useMe } from '../data.js';
import { Action } from './actions.js';
import { Empty } from './feedback.js';
import { Field, Select } from './fields.js';
import { Card } from './layout.js';
import { Remedy, remedyInput, Since, showCredentials } from './remedy.js';
import { PagedTable } from './tables.js';
import { Badge, NameLink, Secrets, When } from './values.js';

type Reason = NonNullable<Input<'revokeCertificate'>['reason']>;
const REASONS: Reason[] = [
  'unspecified',
  'superseded',
  'cessationOfOperation',
  'affiliationChanged',
  'privilegeWithdrawn',
];

/** It is offered for a certificate that has ended too, since what was obtained with its key may still work. */
function StolenKey({ serial }: { serial: string }) {
  return (
    <Remedy
      label="Revoke as stolen"
      title="Revoke for a stolen key"
      needs="iam:RevokeCertificate"
      run={(fields, dryRun) =>
        api.revokeCertificate({ serial, reason: 'keyCompromise', ...remedyInput(fields, dryRun) })
      }
      show={showCredentials}
    >
      <p>
        The certificate <code>{serial}</code> is revoked for keyCompromise, with every other for the same key and all
        that was obtained with them. That key is never certified again.
      </p>
      <Since />
    </Remedy>
  );
}

function LeakedKey({ accessKeyId, own }: { accessKeyId: string; own: boolean }) {
  return (
    <Remedy
      label="Revoke as leaked"
      title="Revoke this access key as leaked"
      needs={own ? undefined : 'iam:DeleteAccessKey'}
      run={(fields, dryRun) => api.revokeAccessKey({ accessKeyId, ...remedyInput(fields, dryRun) })}
      show={showCredentials}
    >
      <p>
        <code>{accessKeyId}</code> ends for good, with the keys, certificates and passwords that were obtained with it.
      </p>
      <Since />
    </Remedy>
  );
}

export function CertificateTable({ of, named }: { of: Input<'listCertificates'>; named?: boolean }) {
  return (
    <PagedTable
      list="listCertificates"
      input={of}
      columns={{
        Identity: !!named && (({ identity }) => <NameLink to="identities" name={identity} />),
        Serial: ({ serial }) => <code>{serial}</code>,
        Use: ({ usage }) => usage,
        Status: ({ status }) => <Badge>{status}</Badge>,
        Ends: ({ notAfter }) => <When at={notAfter} />,
        Actions: ({ serial, status }) => (
          <>
            {['valid', 'suspended'].includes(status) && (
              <Action
                label="Revoke certificate"
                needs="iam:RevokeCertificate"
                danger
                act={({ given }) => api.revokeCertificate({ serial, reason: given<Reason>('reason') })}
              >
                <p>
                  The certificate <code>{serial}</code> ends for good. The identity keeps its other credentials. If
                  someone else has the key, use Revoke as stolen instead.
                </p>
                <Select label="Reason" name="reason" options={REASONS} />
              </Action>
            )}
            <StolenKey serial={serial} />
          </>
        ),
      }}
      empty={<Empty command="certgate cert issue --help">No certificate matches.</Empty>}
    />
  );
}

export function AccessKeys({ username }: { username: string }) {
  const own = useMe().name === username;
  const can = useCan();
  if (!own && !can('iam:ListAccessKeys')) return null;
  const create = (
    <Action
      label="Create key"
      needs={own ? undefined : 'iam:CreateAccessKey'}
      act={({ text, given }) =>
        api.createAccessKey({
          username,
          description: text('description'),
          expiresAt: given('days') && inDays(Number(text('days'))),
        })
      }
      result={({ accessKeyId, secretAccessKey, token }) => (
        <Secrets of={{ 'Access key id': accessKeyId, Secret: secretAccessKey, Token: token }} />
      )}
    >
      <Field label="What it is for" name="description" maxLength={256} />
      <Field label="Days until it ends (optional)" name="days" type="number" min={1} max={36_500} />
    </Action>
  );
  return (
    <Card title="Access keys" actions={create}>
      <PagedTable
        list="listAccessKeys"
        input={{ username }}
        columns={{
          Key: ({ accessKeyId }) => <code>{accessKeyId}</code>,
          For: ({ description }) => description,
          Status: ({ status }) => <Badge>{status}</Badge>,
          'Last used': ({ lastUsedAt }) => <When at={lastUsedAt} />,
          Ends: ({ expiresAt }) => <When at={expiresAt} />,
          Actions: ({ accessKeyId, status }) => (
            <>
              {status !== 'expired' && (
                <Action
                  label={status === 'active' ? 'Disable' : 'Enable'}
                  needs={own ? undefined : 'iam:UpdateAccessKey'}
                  act={() => api.updateAccessKey({ accessKeyId, status: status === 'active' ? 'disabled' : 'active' })}
                >
                  <p>
                    This holds for the next request with <code>{accessKeyId}</code>.
                  </p>
                </Action>
              )}
              <Action
                label="Delete key"
                needs={own ? undefined : 'iam:DeleteAccessKey'}
                danger
                act={() => api.deleteAccessKey({ accessKeyId })}
              >
                <p>
                  <code>{accessKeyId}</code> and the temporary credentials made with it end for good.
                </p>
              </Action>
              <LeakedKey accessKeyId={accessKeyId} own={own} />
            </>
          ),
        }}
        empty={<Empty command="certgate access-key create --help">There are no access keys.</Empty>}
      />
    </Card>
  );
}
