import { existsSync, readFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { freePort } from '../support/ports.js';
import { queryOnce } from '../support/postgres.js';
import { failing, SAVED_FORMS, user, useServer } from './harness.js';

const world = useServer();
const names = async (line) => (await world.admin.json(line)).items.map(({ name }) => name);

describe('profiles', () => {
  it('supplies what no flag or variable gives', async () => {
    const { CERTGATE_URL: url, CERTGATE_CA: ca, CERTGATE_CERT: cert, CERTGATE_KEY: key } = world.admin.env;
    const cli = user({ CERTGATE_HOME: world.folder() });
    expect(await cli('whoami')).toMatchObject(failing(2, /certgate profile set --url/));
    await cli.ok(`profile set --profile work --url ${url} --ca ${ca} --cert ${cert} --key ${key}`);
    expect((await cli.ok('whoami', { CERTGATE_PROFILE: 'work' })).stdout).toMatch(/^name +admin\n/);
    const closed = `https://localhost:${await freePort()}`;
    expect(await cli(`whoami --profile work --url ${closed}`)).toMatchObject(failing(1, /no answer from/));
    await cli.ok(`status --profile work --url ${closed},${url}`);

    await cli.ok('profile set --profile work --unset cert,key');
    expect(await cli.json('profile list')).toEqual({ items: [{ name: 'work', url, ca }] });
    await cli.ok('profile delete work');
    expect(await cli('profile show work')).toMatchObject(failing(1, /no profile "work"/));
    expect(existsSync(ca)).toBe(true);
  });

  it('saves no mistake, and deletes no key unasked', async () => {
    const cli = await world.machine('keeps-key');
    expect(await cli('profile set --url http://localhost')).toMatchObject(failing(2, /not an address/));
    expect(await cli(`profile set --ca ${cli.saved('key.pem')}`)).toMatchObject(failing(1, /this is a private key/));
    expect(await cli('profile delete ../other')).toMatchObject({ code: 2 });
    expect(await cli('profile delete default')).toMatchObject(failing(1, /key\.pem.*--force/));
    await cli.ok('whoami');
    await cli.ok('profile delete default --force');
    expect(existsSync(cli.saved('key.pem'))).toBe(false);
  });

  it.each(Object.keys(SAVED_FORMS))('reads a bundle, a certificate and a key saved with %s', async (form) => {
    const again = (name) => [name, world.file('a.pem', SAVED_FORMS[form](readFileSync(world.admin.env[name], 'utf8')))];
    const env = Object.fromEntries(['CERTGATE_CA', 'CERTGATE_CERT', 'CERTGATE_KEY'].map(again));
    expect((await world.admin.json('whoami', env)).name).toBe('admin');
  });
});

describe('the registry', () => {
  it('takes an identity through its life', async () => {
    const { admin } = world;
    const name = "O'Neil, Zoë";
    const made = await admin.ok([
      'identity',
      'create',
      name,
      '--kind',
      'user',
      '--attribute',
      'team=a',
      '--attribute',
      'x=y',
    ]);
    expect(made.stderr).toContain(`Next: certgate identity approve 'O'\\''Neil, Zoë'`);
    const changes = '--role viewer --remove-attribute x --attribute site=b --dns-name a.example,b.example'.split(' ');
    const changed = await admin.json(['identity', 'update', name, ...changes]);
    expect(changed).toMatchObject({ role: 'viewer', dnsNames: ['a.example', 'b.example'] });
    expect(changed.attributes).toEqual({ team: 'a', site: 'b' });
    expect((await admin.json(['identity', 'update', name, '--clear-dns-names'])).dnsNames).toEqual([]);
    const states = { approve: 'ACTIVE', suspend: 'SUSPENDED', resume: 'ACTIVE', revoke: 'REVOKED' };
    for (const [verb, state] of Object.entries(states)) {
      expect(await admin.json(['identity', verb, name, '--reason', verb])).toMatchObject({ state, stateReason: verb });
    }
    expect(await names('identity list --state revoked --kind user')).toEqual([name]);
    expect(await admin(['identity', 'create', name])).toMatchObject(failing(1, /NAME_REVOKED/));
    await admin.ok(['identity', 'create', name, '--reuse-name']);
    await admin.ok(['identity', 'reject', name]);
    expect(await names('identity list --state pending')).toEqual([]);
  });

  it('manages groups and roles', async () => {
    const { admin } = world;
    for (const line of ['identity create g-1 --approve', 'group create ops', 'group add ops g-1']) await admin.ok(line);
    expect((await admin.json('group show ops')).members).toEqual(['g-1']);
    expect(await names('identity list --group ops')).toEqual(['g-1']);
    await admin.ok('group remove ops g-1');
    expect((await admin.ok('group list --search op')).stdout).toMatch(/^NAME +MEMBERS +POLICIES\nops +0 +-\n$/);
    await admin.ok('group delete ops');
    expect(await names('group list')).toEqual(['admin-group']);

    await admin.ok('role create reader --actions iam:ListGroups,iam:GetGroup');
    await admin.ok('role update reader --actions iam:ListRoles');
    expect((await admin.ok('role show reader')).stdout).toBe('iam:ListRoles\n');
    await admin.ok('role delete reader');
    expect(await names('role list')).not.toContain('reader');
  });

  it('manages volumes and their groups', async () => {
    const { admin } = world;
    for (const name of ['hot', 'cold']) await admin.ok(`volume-group create ${name} --label tier=${name}`);
    await admin.ok('volume create v1 --volume-group hot --label a=1 --label b=2');
    expect(await admin('volume-group delete hot')).toMatchObject({ code: 1 });
    await admin.ok('volume update v1 --volume-group cold --remove-label a');
    expect((await admin.ok('volume list --volume-group cold --csv')).stdout).toBe(
      'NAME,VOLUME GROUP,LABELS\nv1,cold,b=2\n',
    );
    await admin.ok('volume-group update cold --label tier=ice');
    expect(await admin.json('volume-group show cold')).toMatchObject({ volumeCount: 1, labels: { tier: 'ice' } });
    for (const line of ['volume delete v1', 'volume-group delete hot']) await admin.ok(line);
    expect(await names('volume-group list')).toEqual(['cold']);
    expect(await admin('volume show v1')).toMatchObject(failing(1, /VOLUME_NOT_FOUND/));
  });

  it("keeps a user's text from driving the terminal or a spreadsheet", async () => {
    const note = '\u001b[2J\u009b\u202e';
    await world.admin.ok(['identity', 'create', '@sum', '--attribute', `note=${note}`]);
    for (const flags of ['', ' --json']) {
      expect((await world.admin.ok(`identity show @sum${flags}`)).stdout).toContain('\\u001b[2J\\u009b\\u202e');
    }
    expect((await world.admin.json('identity show @sum')).attributes).toEqual({ note });
    expect((await world.admin.ok('identity list --search sum --csv')).stdout).toContain("\n'@sum,");
  });
});

describe('exit codes', () => {
  it.each([
    [['nonsense'], /unknown command/],
    [['identity', 'show', ''], /cannot be empty/],
    [['identity', 'revoke', '..'], /dots alone/],
    [['identity', 'update', 'admin'], /what to change/],
    [['token', 'create', '--ttl', '30'], /such as 90s/],
  ])('gives 2 for %j', async (line, why) => expect(await world.admin(line)).toMatchObject(failing(2, why)));

  it('gives 4 and the code as JSON when the server refuses the caller', async () => {
    const { code, stdout } = await (await world.machine('mere-member'))('identity list --json');
    expect(code).toBe(4);
    expect(JSON.parse(stdout).error).toEqual({ code: expect.stringMatching(/^[A-Z_]+$/), detail: expect.any(String) });
  });
});

describe('audit', () => {
  it('filters records, and lists the newest in order', async () => {
    for (const name of ['a-1', 'a-2', 'a-3']) await world.admin.ok(`group create ${name}`);
    const { items } = await world.admin.json('audit list --action iam:CreateGroup --actor admin --since 1h --last 2');
    expect(items.map(({ target }) => target)).toEqual(['group:a-2', 'group:a-3']);
    expect((await world.admin.json('audit list --until 1h')).items).toEqual([]);
    expect((await world.admin.ok('audit list --target group:a-1 --csv')).stdout).toMatch(
      /DETAILS\n.*group:a-1,success/,
    );
  });

  it('moves a checkpoint file on, and leaves it when the log is broken', async () => {
    const file = world.path('checkpoint');
    const { checkpoint } = await world.admin.json(`audit verify --checkpoint-file ${file}`);
    await world.admin.ok('group create later');
    await world.admin.ok(`audit verify --checkpoint ${checkpoint}`);
    const next = await world.admin.json(`audit verify --checkpoint-file ${file}`);
    expect(next.checkpoint).not.toBe(checkpoint);
    const beyond = world.file('checkpoint', `999999:${'0'.repeat(64)}\n`);
    expect(await world.admin(`audit verify --checkpoint-file ${beyond}`)).toMatchObject({ code: 3 });

    await queryOnce(world.server.config.databaseUrl, "update audit_records set actor = 'x' where seq = 2");
    const broken = await world.admin(`audit verify --checkpoint-file ${file}`);
    expect(broken).toMatchObject({ code: 3, stdout: expect.stringContaining('broken at record 2') });
    expect(readFileSync(file, 'utf8')).toBe(`${next.checkpoint}\n`);
  });
});
