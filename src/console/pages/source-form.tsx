import { parseJson } from '../../api/json.js';
import type { Input } from '../../api/requests.js';
import type { Source } from '../../api/sources.js';
import { api } from '../api.js';
import { Action, type Entered } from '../parts/actions.js';
import { Checks, Field, TextArea } from '../parts/fields.js';

const FORMS = {
  ldap: {
    secret: ['bindPassword', 'Bind password'],
    fields: {
      url: 'URL, such as ldaps://ldap.example.org. Put replicas on further lines.',
      bindDn: 'Bind DN, unless searches are anonymous',
      userBaseDn: 'Base DNs of users, one on each line',
      groupBaseDn: 'Base DNs of groups, one on each line',
    },
    more: { preset: 'openldap', startTls: false, groupMappings: [] },
  },
  oidc: {
    secret: ['clientSecret', 'Client secret'],
    fields: { issuer: 'Issuer, such as https://login.example.org', clientId: 'Client id' },
    more: { preset: 'generic', groupsClaim: 'groups', groupMappings: [] },
  },
} as const;

const NOT_SETTINGS = ['name', 'type', 'hasSecret', 'people', 'sync', 'createdAt', 'updatedAt'];
const LISTS = ['url', 'userBaseDn', 'groupBaseDn'];
const APPROVE = 'Approve its people without asking';

/** One value stays a text, and several lines become a list. */
function settingOf(key: string, text: string | undefined): string | string[] | undefined {
  if (!LISTS.includes(key)) return text;
  const lines = (text ?? '').split('\n').flatMap((line) => line.trim() || []);
  return lines.length > 1 ? lines : lines[0];
}

/** The usual settings are fields. The others are JSON, so that editing a source drops none of them. */
export function SourceForm({ type, source }: { type: Source['type']; source?: Source }) {
  const {
    secret: [secretKey, secretLabel],
    fields,
    more,
  } = FORMS[type];
  const stored: Record<string, unknown> = source ?? more;
  const shown = [...NOT_SETTINGS, ...Object.keys(fields), 'autoApprove', 'caCertificate'];
  const rest = Object.fromEntries(Object.entries(stored).filter(([key]) => !shown.includes(key)));
  const save = async ({ text, given, all }: Entered) => {
    const name = source?.name ?? text('name').trim();
    if (!source && (await api.getSource({ name }).catch(() => undefined)))
      throw new Error(`there is already a source "${name}"`);
    const settings = {
      ...Object(parseJson(given('rest') ?? '{}')),
      ...Object.fromEntries([...Object.keys(fields), 'caCertificate'].map((key) => [key, settingOf(key, given(key))])),
      ...(text('secret') ? { [secretKey]: text('secret') } : source?.hasSecret && { keepSecret: true }),
      autoApprove: all('approve').length > 0,
    };
    await api.putSource({ ...settings, type, name } as Input<'putSource'>);
  };
  return (
    <Action label={source ? 'Edit' : `New ${type.toUpperCase()} source`} needs="iam:PutSource" act={save}>
      {!source && <Field label="Name" name="name" required />}
      {Object.entries(fields).map(([key, label]) => {
        const field = {
          label,
          name: key,
          defaultValue: [stored[key] ?? []].flat().join('\n'),
          required: key !== 'bindDn',
        };
        return LISTS.includes(key) ? <TextArea key={key} rows={2} {...field} /> : <Field key={key} {...field} />;
      })}
      <Field
        label={secretLabel}
        name="secret"
        type="password"
        autoComplete="new-password"
        placeholder={source?.hasSecret ? 'unchanged' : undefined}
      />
      {type === 'oidc' && (
        <p className="muted">
          Register this redirect address: <code>{window.location.origin}/v1/console/oidc/callback</code>
          <br />
          For back-channel logout:{' '}
          <code>
            {window.location.origin}/v1/login/sources/{source?.name ?? 'NAME'}/backchannel-logout
          </code>
        </p>
      )}
      <TextArea
        label="The server's CA as PEM, if it is a private one"
        name="caCertificate"
        defaultValue={source?.caCertificate}
      />
      <Checks label="Approval" name="approve" options={[APPROVE]} chosen={source?.autoApprove ? [APPROVE] : []} />
      <TextArea
        label='Other settings as JSON. A group mapping is {"external", "group", "role"}.'
        name="rest"
        rows={7}
        defaultValue={JSON.stringify(rest, null, 2)}
      />
    </Action>
  );
}
