import { api } from '../api.js';
import { Action } from '../parts/actions.js';
import { Card, Facts, Page } from '../parts/layout.js';
import { Paged } from '../parts/tables.js';
import { Badge, Fingerprint, When } from '../parts/values.js';

export function Authorities() {
  const actions = (
    <>
      <a href="/pki/ca.pem" download>
        Trust bundle
      </a>
      <Action label="Republish CRLs" needs="ca:RepublishCrls" act={() => api.republishCrls()}>
        <p>Signs a new CRL for every CA whose key is here. Revocations reach the CRLs without this.</p>
      </Action>
      <Action label="Rotate intermediate" needs="ca:RotateAuthority" act={() => api.rotateIntermediate()}>
        <p>
          The new one is published first, and takes over once verifiers have had time to learn of it. The old one goes
          on answering for what it issued.
        </p>
      </Action>
    </>
  );
  return (
    <Page
      title="Authorities"
      about={
        <>
          To revoke a CA, replace the root or take its key offline, use <code>certgate ca</code>.
        </>
      }
      actions={actions}
    >
      <Paged list="listAuthorities" input={{}}>
        {(all) =>
          all.map(({ id, name, kind, state, hasKey, notAfter, activatesAt, liveCertificates, crl, fingerprint }) => (
            <Card
              key={id}
              title={name}
              actions={
                state === 'pending' && (
                  <Action
                    label="Activate now"
                    title="Activate this authority"
                    needs="ca:RotateAuthority"
                    act={() => api.activateAuthority({ id })}
                  >
                    <p>Verifiers that have not fetched its CRL yet will refuse what it issues.</p>
                  </Action>
                )
              }
            >
              <Facts
                of={{
                  State: <Badge>{state}</Badge>,
                  Kind: kind,
                  Ends: <When at={notAfter} />,
                  'Takes over': state === 'pending' && <When at={activatesAt} />,
                  Key: hasKey ? 'here, sealed' : 'elsewhere',
                  'Live certificates': liveCertificates.toLocaleString(),
                  'CRL ends': crl && (
                    <>
                      <When at={crl.nextUpdate} />
                      {crl.imported && ' (imported)'}
                    </>
                  ),
                  Fingerprint: <Fingerprint of={fingerprint} />,
                }}
              />
            </Card>
          ))
        }
      </Paged>
    </Page>
  );
}
