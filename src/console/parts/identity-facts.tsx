import type { Identity } from '../../api/identities.js';
import { Facts } from './layout.js';
import { Badge, Fingerprint, pairsOf, Tags, When } from './values.js';

export function IdentityFacts({ identity }: { identity: Identity }) {
  const { state, holds, attributes, dnsNames, ipAddresses, fingerprint, vouchedUntil } = identity;
  const tags = (texts: string[]) => texts.length > 0 && <Tags of={texts} />;
  return (
    <Facts
      of={{
        State: (
          <>
            <Badge>{state}</Badge> <When at={identity.stateChangedAt} />
          </>
        ),
        'Suspended by': holds.join(' and '),
        Reason: identity.stateReason,
        Description: identity.description,
        Kind: identity.kind,
        Role: identity.role,
        Source: identity.source,
        'Vouched for until': vouchedUntil && <When at={vouchedUntil} />,
        Created: <When at={identity.createdAt} />,
        'Enrolled from': identity.enrolledFrom,
        Sponsor: identity.sponsor,
        Attributes: tags(pairsOf(attributes)),
        'DNS names': tags(dnsNames),
        'IP addresses': tags(ipAddresses),
        'Enrolment key': fingerprint && <Fingerprint of={fingerprint} />,
      }}
    />
  );
}
