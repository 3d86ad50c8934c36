import { useMe } from '../data.js';
import { Action } from '../parts/actions.js';
import { AccessKeys, CertificateTable } from '../parts/credentials.js';
import { IdentityFacts } from '../parts/identity-facts.js';
import { Card, Facts, Page } from '../parts/layout.js';
import { Review } from '../parts/review.js';
import { SecondFactor } from '../parts/second-factor.js';
import { Tags } from '../parts/values.js';
import { changePassword, passwordFields } from './sign-in.js';

export function Account() {
  const me = useMe();
  const change = me.source === 'local' && (
    <Action label="Change password" act={(fields) => changePassword(me.name, fields)}>
      {passwordFields}
    </Action>
  );
  return (
    <Page title="My account" about={me.name} actions={change}>
      <Card>
        <IdentityFacts identity={me} />
        {me.groups.length > 0 && <Facts of={{ Groups: <Tags of={me.groups} /> }} />}
      </Card>
      <SecondFactor name={me.name} />
      <Review list="reviewIdentity" name={me.name} />
      <Card title="Certificates" about="certgate login gives you one for the day.">
        <CertificateTable of={{ identity: me.name, status: 'valid' }} />
      </Card>
      <AccessKeys username={me.name} />
    </Page>
  );
}
