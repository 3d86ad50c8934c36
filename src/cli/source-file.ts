import { SECRET_FIELD } from '../api/source-settings.js';
import { type SourceInput, sourceInput } from '../api/sources.js';
import { spelledFor } from '../api/spelling.js';
import { readDataFile } from './data-file.js';
import { CliError, EXIT } from './exit.js';
import { readSecret } from './secret.js';
import { readCertificateFile } from './session.js';

export interface SourceFileOptions extends Pick<SourceInput, 'keepSecret' | 'existingPeople'> {
  readonly secretFile?: string;
  readonly caCertificate?: string;
}

const VARIABLE = 'CERTGATE_SOURCE_SECRET';

/** What `source show --json` prints beside the settings, so that its output can be edited and put again. */
const FACTS = ['name', 'hasSecret', 'people', 'sync', 'createdAt', 'updatedAt'];

async function readSettings(file: string): Promise<Record<string, unknown>> {
  const content = spelledFor(sourceInput, await readDataFile(file));
  if (typeof content !== 'object' || !content || Array.isArray(content)) {
    throw new CliError(`${file} must hold keys and values`);
  }
  return Object.fromEntries(Object.entries(content).filter(([key]) => !FACTS.includes(key)));
}

/** The body of a source, from a YAML or JSON file and the flags. The server checks all but its type. */
export async function readSourceFile(file: string, options: SourceFileOptions): Promise<SourceInput> {
  const { secretFile, caCertificate, keepSecret, existingPeople } = options;
  const settings = await readSettings(file);
  const { type } = settings;
  if (type !== 'ldap' && type !== 'oidc') throw new CliError(`${file}: type must be ldap or oidc`);
  const field = SECRET_FIELD[type];
  if (field in settings && secretFile)
    throw new CliError(`${file} has ${field}, so leave out --secret-file`, EXIT.usage);
  // An OIDC client may have no secret, and a directory may be searched anonymously.
  const wanted = secretFile !== undefined || (type === 'ldap' ? 'bindDn' in settings : !!process.env[VARIABLE]);
  if (wanted && !(field in settings) && !keepSecret && !settings.keepSecret) {
    settings[field] = await readSecret({ what: field, file: secretFile, flag: '--secret-file', variable: VARIABLE });
  }
  return {
    ...settings,
    ...(caCertificate && { caCertificate: readCertificateFile(caCertificate) }),
    ...(keepSecret && { keepSecret }),
    ...(existingPeople && { existingPeople }),
  } as SourceInput;
}
