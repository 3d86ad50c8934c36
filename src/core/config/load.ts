import { readFileSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { decodeText } from '../../../ca/index.js';
import { FileSyntaxError, parseJsonOrYaml } from '../../api/json-or-yaml.js';
import { isLoopback } from '../../api/loopback.js';
import { StartupError } from '../errors/refusal.js';
import { type Config, listenerUrls, SETTINGS, type SettingValues } from './config.js';
import { flagOf, variableOf } from './names.js';
import type { Setting } from './setting.js';

type Values = Readonly<Record<string, unknown>>;

const TABLE: ReadonlyMap<string, Setting> = new Map(Object.entries(SETTINGS));

function readText(file: string, what = 'The config file'): string {
  try {
    return decodeText(readFileSync(file));
  } catch (error) {
    throw new StartupError(`${what} cannot be read: ${error instanceof Error ? error.message : error}`);
  }
}

function readContent(file: string): unknown {
  try {
    return parseJsonOrYaml(readText(file), { anyNumber: true });
  } catch (error) {
    throw error instanceof FileSyntaxError ? new StartupError(error.in(file)) : error;
  }
}

/** JSON or YAML. A key is a flag's name, in camel case or with its hyphens. */
function readConfigFile(file: string): Values {
  const content = readContent(file) ?? {};
  if (typeof content !== 'object' || Array.isArray(content))
    throw new StartupError(`${file} must hold keys and values`);

  const values: Record<string, unknown> = {};
  for (const [written, value] of Object.entries(content ?? {})) {
    const key = written.replace(/-([a-z])/g, (_, letter: string) => letter.toUpperCase());
    // Bytes of a legacy code page do no harm in a comment, but nobody can tell what they meant in a path or a password.
    if (JSON.stringify([written, value]).includes('\uFFFD')) {
      throw new StartupError(`${file}: "${written}" is not written in UTF-8; save the file as UTF-8`);
    }
    const setting = TABLE.get(key);
    if (!setting) throw new StartupError(`${file}: unknown key "${written}"`);
    if (key in values) throw new StartupError(`${file}: "${key}" is given twice`);
    values[key] = setting.form === 'path' && typeof value === 'string' && value ? resolve(dirname(file), value) : value;
  }
  return values;
}

function databaseUrlOf({ databaseUrl, databaseUrlFile: file }: SettingValues): string | undefined {
  if (file === undefined) return databaseUrl;
  if (databaseUrl !== undefined) throw new StartupError('Give --database-url or --database-url-file, not both.');
  const text = readText(file, '--database-url-file').trim();
  const { data, error } = SETTINGS.databaseUrl.schema.safeParse(text);
  if (error || /\n/.test(text)) throw new StartupError(`${file} must hold a postgres:// URL, on one line.`);
  return data;
}

function complete(values: SettingValues): Config {
  if (values.dataDir === undefined) throw new StartupError('Give the data directory with --data-dir.');
  if (values.dev && !isLoopback(values.host)) {
    throw new StartupError(`--dev listens on loopback only, and ${values.host} is not loopback.`);
  }
  if (new Set([values.mtlsPort, values.publicPort, values.httpPort]).size < 3) {
    throw new StartupError('--mtls-port, --public-port and --http-port must differ.');
  }
  if (!values.pkcs11Module !== !values.pkcs11Token) {
    throw new StartupError('Give both --pkcs11-module and --pkcs11-token, or neither.');
  }
  return {
    ...values,
    databaseUrl: databaseUrlOf(values),
    dataDir: resolve(values.dataDir),
    pkiUrl: values.pkiUrl ?? listenerUrls(values).http,
  };
}

/** A flag beats a variable, which beats the config file. `flags` is keyed like the table, plus `config`. */
export function loadConfig(flags: Values, environment: NodeJS.ProcessEnv = process.env): Config {
  const file = flags.config ?? (environment.CERTGATE_CONFIG || undefined);
  const fromFile = typeof file === 'string' ? readConfigFile(file) : {};
  const entries = [...TABLE].map(([key, setting]) => {
    const sources: [string, unknown][] = [
      [flagOf(key), flags[key]],
      [variableOf(key), environment[variableOf(key)] || undefined],
      [`${file}: "${key}"`, fromFile[key]],
    ];
    const [origin, value] = sources.find(([, given]) => given !== undefined) ?? [flagOf(key), undefined];
    const result = setting.schema.safeParse(value);
    if (!result.success) throw new StartupError(`${origin}: ${result.error.issues[0]?.message}`);
    return [key, result.data];
  });
  const pkcs11Pin = environment.CERTGATE_PKCS11_PIN;
  return { ...complete(Object.fromEntries(entries) as SettingValues), ...(pkcs11Pin && { pkcs11Pin }) };
}

/** The settings as they may be shown. A URL can hold a password in its user part or in its query. */
export function withoutSecrets(config: Config): Values {
  const shown = Object.entries(config).map(([key, value]: [string, unknown]) => {
    if (typeof value !== 'string') return [key, value ?? null];
    if (/(?:password|secret|pin|(?<!pkcs11)token)$/i.test(key)) return [key, '***'];
    // Greedy, as a password may hold a bare @ or ?. If one follows the other, nothing between them is safe to show.
    const [, scheme, rest] = /^(\w+:\/\/)(.*)$/s.exec(value) ?? [];
    if (rest === undefined) return [key, value];
    return [key, scheme + (/\?.*@/s.test(rest) ? '***' : rest.replace(/.*@/s, '***@').replace(/\?.*/s, '?***'))];
  });
  return Object.fromEntries(shown);
}
