import { useMemo } from 'react';
import type { Certificate } from '../../api/certificates.js';
import { api } from '../api.js';
import { inDays, useFilter } from '../data.js';
import { CertificateTable } from '../parts/credentials.js';
import { Export } from '../parts/export.js';
import { Filter } from '../parts/fields.js';
import { IssueCertificate } from '../parts/issue-certificate.js';
import { Card, Page } from '../parts/layout.js';

export function Certificates() {
  const filter = useFilter();
  const days = Math.min(Number(filter('days')), 36_500);
  const expiresBefore = useMemo(() => (days > 0 ? inDays(days) : undefined), [days]);
  const of = { identity: filter('identity'), status: filter<Certificate['status']>('status'), expiresBefore };
  return (
    <Page
      title="Certificates"
      about="Those that end soonest come first."
      actions={
        <>
          <Export file="certificates.csv" page={(cursor) => api.listCertificates({ ...of, cursor, limit: 1000 })} />
          <IssueCertificate />
        </>
      }
    >
      <Card>
        <div className="filters">
          <Filter name="identity" label="Identity" placeholder="Its whole name" />
          <Filter name="status" label="Status" options={['valid', 'suspended', 'revoked', 'expired']} />
          <Filter name="days" label="Ends within days" options={['1', '7', '30', '90']} />
        </div>
        <CertificateTable of={of} named />
      </Card>
    </Page>
  );
}
