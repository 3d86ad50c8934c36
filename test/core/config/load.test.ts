import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, expect, it } from 'vitest';
import { SETTINGS } from '../../../src/core/config/config.js';
import { loadConfig } from '../../../src/core/config/load.js';
import { flagOf } from '../../../src/core/config/names.js';
import { failing, runHere, SAVED_FORMS } from '../../cli/harness.js';
import { scratchDir } from '../../support/command.js';

const folder = scratchDir();
const config = join(folder, 'certgate.yaml');
afterAll(() => rmSync(folder, { recursive: true }));

function load(content, flags = {}, environment = {}) {
  writeFileSync(config, content);
  return loadConfig({ config, ...flags }, environment);
}

const YAML = 'data-dir: données\nhostname:\n  - a.example\n  - b.example\nmtlsPort: 1\npublicPort: 2\nhttpPort: 3\n';

it('lets a flag beat a variable, and a variable the file', () => {
  expect(load(YAML, { mtlsPort: '11' }, { CERTGATE_MTLS_PORT: '21', CERTGATE_PUBLIC_PORT: '22' })).toMatchObject({
    mtlsPort: 11,
    publicPort: 22,
    httpPort: 3,
    dataDir: join(folder, 'données'),
    pkiUrl: 'http://a.example:3',
  });
});

it.each(Object.keys(SAVED_FORMS))('reads a file saved with %s', (form) => {
  expect(load(SAVED_FORMS[form](YAML))).toEqual(load(YAML));
});

it('refuses Latin-1 in a value, and minds none in a comment', () => {
  expect(() => load(Buffer.from(YAML, 'latin1'))).toThrow(/"data-dir" is not written in UTF-8/);
  expect(load(Buffer.from('# données\ndataDir: /d\n', 'latin1')).dataDir).toBe('/d');
});

it.each([
  ['dataDir: d\nmtlsProt: 1', /unknown key "mtlsProt"/],
  ['dataDir: d\ndata-dir: e', /given twice/],
  ['dataDir: d\nmtlsPort: 70000', /"mtlsPort": must be a whole number from 1 to 65535/],
  ['dataDir: d\nhttpPort: 8443', /must differ/],
  ['dataDir: d\ndev: true\nhost: 0.0.0.0', /loopback only/],
  ['- a', /keys and values/],
  ['', /--data-dir/],
])('refuses %j', (content, why) => expect(() => load(content)).toThrow(why));

it("shows the result with `config check`, and never the database's password", async () => {
  for (const url of [
    'postgres://u:hunter2@db/c',
    'postgres://db/c?password=hunter2',
    'postgres://db/c?password=a@hunter2',
  ]) {
    writeFileSync(config, `dataDir: /d\ndatabaseUrl: ${url}\n`);
    const { code, stdout } = await runHere(`config check --config ${config} --http-port 9 --json`);
    expect({ code, ...JSON.parse(stdout) }).toMatchObject({ code: 0, dataDir: '/d', httpPort: 9 });
    expect(stdout).not.toContain('hunter2');
  }
  writeFileSync(config, 'databaseUrl: "postgres://u:hunter2@db/c\n');
  const broken = await runHere(`config check --config ${config}`);
  expect(broken).toMatchObject(failing(1, /line \d, column \d+: not valid YAML/));
  expect(broken.stderr).not.toContain('hunter2');
});

it('has every setting in the manual, with its default', () => {
  const rows = readFileSync('docs/reference/configuration.md', 'utf8').split('\n');
  const missing = Object.entries(SETTINGS).filter(([key, { schema }]) => {
    const row = rows.find((line) => line.startsWith(`| \`${flagOf(key)}\``));
    return !row?.split('|')[2].includes(schema.parse(undefined) || '');
  });
  expect(missing.map(([key]) => key)).toEqual([]);
});

it("takes the database's URL from a file as it is saved, and never repeats a wrong one", () => {
  const [databaseUrlFile, url] = [join(folder, 'database-url'), 'postgres://certgate:secret@db/certgate'];
  const fromFile = (content, flags = {}) => {
    writeFileSync(databaseUrlFile, content);
    return loadConfig({ dataDir: folder, databaseUrlFile, ...flags }, {}).databaseUrl;
  };
  for (const content of [url, `${url}\n`, `\uFEFF${url}\r\n`, Buffer.from(`\uFEFF${url}\r\n`, 'utf16le')]) {
    expect(fromFile(content)).toBe(url);
  }
  for (const content of ['', 'secret', `${url}\n${url}`]) {
    expect(() => fromFile(content)).toThrow(/database-url must hold a postgres:\/\/ URL, on one line\.$/);
  }
  expect(() => fromFile(url, { databaseUrl: url })).toThrow('not both');
});

it("takes an HSM's module only with its token, and never shows the PIN", async () => {
  expect(() => loadConfig({ dataDir: folder, pkcs11Module: 'hsm.so' }, {})).toThrow('both --pkcs11-module and');
  const flags = `--data-dir ${folder} --pkcs11-module hsm.so --pkcs11-token ca --json`;
  const { stdout } = await runHere(`config check ${flags}`, { CERTGATE_PKCS11_PIN: 'secret' });
  expect(JSON.parse(stdout)).toMatchObject({ pkcs11Token: 'ca', pkcs11Pin: '***' });
});
