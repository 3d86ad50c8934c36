import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { allow, deny } from '../policy/documents/decide.js';
import { adminEnv, certgate, scratchDir } from '../support/command.js';
import { createDatabase } from '../support/postgres.js';
import { startServer } from '../support/server.js';

const cwd = scratchDir();
const write = (name, content) =>
  writeFileSync(
    join(cwd, name),
    typeof content === 'string' || Buffer.isBuffer(content) ? content : JSON.stringify(content),
  );
afterAll(() => rmSync(cwd, { recursive: true }));

describe('without a server', () => {
  const run = (...args) => certgate(['policy', ...args], { cwd });

  it('validate names the file and the path of each fault, and reads UTF-16', async () => {
    write('good.json', Buffer.from(`\uFEFF${JSON.stringify(allow({ rowFilter: "city = 'Zürich'" }))}\r\n`, 'utf16le'));
    write('bad.json', { Statement: [allow({ Conditon: {} }), allow({ rowFilter: 'a +' })] });
    const { code, stdout } = await run('validate', 'good.json', 'bad.json');
    expect(code).toBe(3);
    expect(stdout).toMatch(
      /^good.json: valid\nbad.json: error: Statement\[0\].Conditon: .*\nbad.json: error: Statement\[1\].rowFilter: /,
    );
  });

  it('validate fails on a warning only with --strict, and refuses a legacy code page', async () => {
    write('typo.json', deny({ Action: 'volume:Wirte' }));
    write('latin.json', Buffer.from(JSON.stringify(deny({ Resource: 'identity:Zoë' })), 'latin1'));
    expect(await run('validate', 'typo.json')).toMatchObject({
      code: 0,
      stdout: expect.stringContaining('did you mean'),
    });
    expect((await run('validate', '--strict', 'typo.json')).code).toBe(3);
    expect(await run('validate', 'latin.json')).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('save the file as UTF-8'),
    });
  });

  it('validate reads YAML, and gives the place and the cause of a syntax error', async () => {
    write(
      'good.yaml',
      'Version: 2012-10-17\nStatement:\n  - Effect: Deny\n    Action: "*"\n    Resource: volume:lab/*\n',
    );
    write('curly.json', '{\n  "Effect": “Deny”\n}');
    const { code, stdout } = await run('validate', 'good.yaml', 'curly.json');
    expect(code).toBe(3);
    expect(stdout).toMatch(/^good.yaml: valid\ncurly.json: error: line 2, column 13: not valid JSON: a curly quote/);
  });

  it("test passes the manual's example", async () => {
    const blockIn = (page, language) =>
      readFileSync(new URL(`../../docs/reference/${page}.md`, import.meta.url), 'utf8')
        .split(`\`\`\`${language}\n`)[1]
        .split('```')[0];
    write('team.json', blockIn('policy-documents', 'json'));
    write('team.test.yaml', blockIn('iam', 'yaml'));
    expect(await run('test', 'team.test.yaml')).toMatchObject({ code: 0, stdout: '3 passed, 0 failed\n' });
  });

  it('test says how each failing case differs, and refuses a misspelt expectation', async () => {
    const Condition = { DateLessThan: { 'aws:CurrentTime': '2031-01-01' } };
    const document = {
      Statement: [allow({ rowFilter: 'owner = ${user.id}', Condition }), deny({ Columns: ['b', 'a'] })],
    };
    const ask = { action: 'SELECT', resource: 'a.b.c', time: '2030-01-01T00:00:00Z' };
    const cases = [
      {
        ...ask,
        identity: { name: 'bo' },
        expect: { decision: 'allow', rowFilter: "owner = 'bo'", deniedColumns: ['b', 'a'] },
      },
      { ...ask, name: 'unfiltered', expect: { decision: 'ALLOW', rowFilter: '' } },
      { ...ask, name: 'too late', time: '2032-01-01T00:00:00Z', expect: 'ALLOW' },
    ];
    write('failing.json', { document, cases });
    const { code, stdout } = await run('test', 'failing.json');
    expect(code).toBe(3);
    expect(stdout).toContain(`FAIL failing.json: unfiltered\n  rowFilter: expected "", got "owner = 'test'"`);
    expect(stdout).toMatch(/too late\n {2}decision: expected "ALLOW", got "ABSTAIN"\n.*\n1 passed, 2 failed/);
    write('misspelt.json', { document, cases: [{ ...ask, expect: { decision: 'ALLOW', rowFiltr: '' } }] });
    expect(await run('test', 'misspelt.json')).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('cases[0].expect: unknown field "rowFiltr"'),
    });
  });
});

describe('with a server', () => {
  let server, database;
  const run = (...args) => certgate(args, { cwd, env: adminEnv(server) });
  beforeAll(async () => {
    [server, database] = await Promise.all([startServer(), createDatabase()]);
  });
  afterAll(() => Promise.all([server?.stop(), database?.drop()]));

  it('a policy is saved, attached, simulated, compared, rolled back and deleted', { timeout: 240_000 }, async () => {
    await server.identity('ana');
    await server.admin.ok.post('/v1/volume-groups', { name: 'prod' });
    await server.admin.ok.post('/v1/volumes', { name: 'db', volumeGroup: 'prod' });
    write('read.json', allow({ Action: 'volume:Read' }));
    write('write.yaml', 'Effect: Allow\nAction: volume:Write\nResource: "*"\n');
    const policy = async (...args) => (await run('policy', ...args)).stdout;
    expect(await policy('put', 'p', 'read.json')).toBe('Saved "p" as version 1.\n');
    expect(await policy('attach', 'p', '--user', 'ana')).toBe('"p" is attached to "ana".\n');
    expect(await policy('simulate', 'p', 'write.yaml')).toMatch(/ana +db +read +loss.*\nana +db +write +gain/);
    await server.admin.ok.post('/admin/api/iam/policies', { name: 'p', document: allow({ Action: 'volume:Write' }) });
    expect(await policy('diff', 'p')).toMatch(/- +"Action": "volume:Read".*\+ +"Action": "volume:Write"/s);
    expect((await run('policy', 'check', 'ana', 'volume:Read', 'volume:prod/db')).code).toBe(3);
    expect(await policy('rollback', 'p', '1')).toBe('Saved "p" as version 3.\n');
    expect(JSON.parse(await policy('show', 'p'))).toEqual(allow({ Action: 'volume:Read' }));
    expect(await policy('delete', 'p', '--detach')).toBe('Deleted "p".\n');
  });

  it('validate and lint compare names with those on the server', async () => {
    await server.admin.ok.post('/v1/volume-groups', { name: 'lab' });
    await server.admin.ok.post('/v1/volumes', { name: 'results', volumeGroup: 'lab' });
    const document = deny({ Resource: 'volume:lab/reslts' });
    const warning =
      'warning: Resource: "volume:lab/reslts" matches no volume that exists; did you mean "volume:lab/results"?';
    write('slip.json', document);
    expect(await run('policy', 'validate', 'slip.json')).toMatchObject({ code: 0, stdout: `slip.json: ${warning}\n` });
    const withoutKey = await run('--key', 'missing.pem', 'policy', 'validate', '--strict', 'slip.json');
    expect(withoutKey).toMatchObject({ code: 0, stderr: expect.stringContaining('not compared') });

    await server.admin.ok.post('/admin/api/iam/policies', { name: 'slip', document });
    const stdout = `slip: ${warning}\nPolicies checked: 2. With errors or warnings: 1.\n`;
    expect(await run('policy', 'lint', '--strict')).toMatchObject({ code: 3, stdout });
  });

  it('sql keeps columns of one name apart, disarms formulas in CSV, and says when rows are left out', async () => {
    const put = await certgate(['catalog', 'put', 'shop', '--file', '-'], {
      env: adminEnv(server),
      input: `${database.url}\r\n`,
    });
    expect(put.stdout).toContain('Registered "shop"');
    const sql = `SELECT a, b AS a, NULL AS "7" FROM (VALUES (1, '=1+1'), (2, '')) AS t (a, b)`;
    expect(await run('sql', sql, '--csv', '--max-rows', '1')).toMatchObject({
      code: 0,
      stdout: "a,a_2,7_3\n1,'=1+1,\n",
      stderr: expect.stringContaining('row limit'),
    });
  });
});
