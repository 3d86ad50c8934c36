import { useState } from 'react';
import type { IssuedCertificate } from '../../api/certificates.js';
import { DAY_MS } from '../../api/time.js';
import { api } from '../api.js';
import { Action } from './actions.js';
import { Copyable } from './copy.js';
import { saveFile } from './export.js';
import { Field, NameField, Select, TextArea } from './fields.js';

const USAGES = { client: 'client: it proves who connects', server: "server: for the identity's DNS names" };
const DER_SEQUENCE = 0x30;

/** PEM in any encoding that an editor saves, or DER, which the API takes in base64. */
async function csrIn(file: File): Promise<string> {
  const bytes = new Uint8Array(await file.slice(0, 65_536).arrayBuffer());
  if (bytes[0] === DER_SEQUENCE) return btoa(String.fromCharCode(...bytes));
  const encoding = { 255: 'utf-16le', 254: 'utf-16be' }[bytes[0] ?? 0] ?? 'utf-8';
  return new TextDecoder(encoding).decode(bytes);
}

function CsrField() {
  const [text, setText] = useState('');
  return (
    <>
      <Field
        label="Request file"
        type="file"
        onChange={({ target }) => target.files?.[0] && void csrIn(target.files[0]).then(setText)}
      />
      <TextArea
        label="Or paste the request (CSR)"
        name="csr"
        rows={5}
        required
        value={text}
        onChange={({ target }) => setText(target.value)}
      />
    </>
  );
}

function Issued({ serial, certificate, chain, notAfter }: IssuedCertificate) {
  const pem = certificate + chain;
  return (
    <>
      <p className="note good">Issued the certificate. It ends on {new Date(notAfter).toLocaleString()}.</p>
      <Copyable label="Certificate and chain" value={pem} rows={8} />
      <button
        type="button"
        className="primary"
        onClick={() => saveFile(`${serial}.pem`, pem, 'application/x-pem-file')}
      >
        Download
      </button>
    </>
  );
}

/** Without a name, it asks for one. */
export function IssueCertificate({ name }: { name?: string }) {
  return (
    <Action
      label="Issue certificate"
      title={name ? `Issue a certificate to ${name}` : 'Issue a certificate'}
      needs="iam:IssueCertificate"
      act={async ({ text, given }) => {
        if (text('csr').includes('PRIVATE KEY')) throw new Error('that holds a private key; give the request alone');
        return api.issueCertificate({
          name: name ?? text('identity').trim(),
          csr: text('csr'),
          usage: given<keyof typeof USAGES>('usage'),
          ttlSeconds: given('days') ? (Number(text('days')) * DAY_MS) / 1000 : undefined,
        });
      }}
      result={(issued) => <Issued {...issued} />}
    >
      <p>
        Make the key and the request on the machine that will use them, such as with{' '}
        <code>openssl req -new -newkey rsa:3072 -nodes -subj /CN=any -keyout key.pem -out csr.pem</code>
      </p>
      {!name && <NameField of="identity" label="Identity" name="identity" />}
      <CsrField />
      <Select label="Use" name="usage" options={Object.keys(USAGES)} names={USAGES} />
      <Field label="Days until it ends (optional)" name="days" type="number" min={1} />
    </Action>
  );
}
