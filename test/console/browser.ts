import axe from 'axe-core';
import { chromium } from 'playwright-core';
import { attachStatements } from '../support/documents.js';
import { findProgram } from '../support/programs.js';
import { newKey } from '../support/server.js';

export const PASSWORD = 'a password for the tests';

/** It can reach loopback alone. */
export function launch() {
  const args = [
    '--no-sandbox',
    '--disable-background-networking',
    '--no-proxy-server',
    '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE localhost, EXCLUDE 127.0.0.1',
  ];
  return chromium.launch({ executablePath: findProgram('chromium'), args });
}

/** A page in a browser profile of its own. `faults` gathers script errors, alerts and breaches of the content policy. */
export async function openPage(browser, server, options = {}) {
  const context = await browser.newContext({
    baseURL: server.urls.public,
    ignoreHTTPSErrors: true,
    viewport: { width: 1400, height: 900 },
    ...options,
  });
  const page = await context.newPage();
  page.setDefaultTimeout(20_000);
  const faults = [];
  page.on('pageerror', (error) => faults.push(error.message));
  page.on('dialog', (dialog) => {
    if (dialog.type() !== 'beforeunload') faults.push(`a ${dialog.type()} was opened`);
    return dialog.accept();
  });
  page.on('console', (message) => /Content Security Policy/i.test(message.text()) && faults.push(message.text()));
  return Object.assign(page, { faults });
}

export const press = (scope, name) => scope.getByRole('button', { name, exact: true }).click();
export const fill = (scope, label, text) => scope.getByLabel(label, { exact: true }).fill(text);

export async function signIn(page, name, password = PASSWORD) {
  await page.goto('/');
  await fill(page, 'Name', name);
  await fill(page, 'Password', password);
  await page.keyboard.press('Enter');
}

export async function settled(page) {
  await page.getByRole('heading', { level: 1 }).waitFor();
  await page.waitForFunction(() => !document.querySelector('[aria-busy=true]'), undefined, { polling: 50 });
}

export async function visit(page, path) {
  await page.goto(path);
  await settled(page);
}

/** Serious faults of accessibility and of layout, on a dark phone and then on a light desktop. */
export async function problemsOn(page, where) {
  const problems = [];
  await settled(page);
  await page.evaluate(axe.source);
  for (const [colorScheme, width] of [
    ['dark', 390],
    ['light', 1400],
  ]) {
    await Promise.all([page.emulateMedia({ colorScheme }), page.setViewportSize({ width, height: 900 })]);
    const { violations } = await page.evaluate(() => window.axe.run({ preload: false, resultTypes: ['violations'] }));
    const serious = violations.filter(({ impact }) => ['serious', 'critical'].includes(impact));
    problems.push(...serious.map(({ id, nodes }) => `${where} ${colorScheme}: ${id} ${nodes[0].html}`));
    if (await page.evaluate(() => document.documentElement.scrollWidth > innerWidth))
      problems.push(`${where} is wider than ${width}`);
  }
  return problems;
}

/** Presses a button, fills in its dialog, and confirms. */
export async function act(page, scope, label, fields = {}) {
  await press(scope, label);
  const dialog = page.getByRole('dialog');
  for (const [name, text] of Object.entries(fields)) await fill(dialog, name, text);
  await press(dialog, label);
  await dialog.waitFor({ state: 'detached' });
}

/** A small installation in use. */
export async function populate(server) {
  const admin = server.admin.ok;
  for (const [username, role] of [
    ['manager', 'identity_manager'],
    ['onlooker', 'viewer'],
    ['operations', 'super_admin'],
  ]) {
    await admin.post('/admin/api/iam/users', { username, role, password: PASSWORD });
  }
  for (const [name, volumes] of Object.entries({ render: ['frames', 'textures'], backups: ['db-nightly'] })) {
    await admin.post('/v1/volume-groups', { name, labels: { site: 'east' } });
    for (const volume of volumes)
      await admin.post('/v1/volumes', { name: volume, volumeGroup: name, labels: { tier: 'nvme' } });
  }
  await admin.post('/v1/groups', { name: 'render-farm' });
  const { token } = await admin.post('/v1/enrollment-tokens', {
    namePattern: 'render-*',
    groups: ['render-farm'],
    maxUses: 100,
  });
  for (const name of ['render-01', 'render-02', 'render-03']) {
    await server.anonymous.ok.post('/v1/enrollments', { csr: (await newKey(name)).csr, token });
  }
  for (const name of ['ingest-7.example.org', 'b\u0430ckup-02'])
    await server.anonymous.ok.post('/v1/enrollments', { csr: (await newKey(name)).csr });
  await admin.post('/v1/access-policies', {
    subject: { group: 'render-farm' },
    scope: 'volumegroup',
    target: 'render',
    permissions: ['read', 'write', 'delete'],
  });
  const outside = { NotIpAddress: { 'aws:SourceIp': '192.0.2.0/24' } };
  for (const Action of ['volume:Write', 'volume:Delete']) {
    const statement = { Sid: 'OneNetwork', Effect: 'Deny', Action, Resource: 'volume:render/*', Condition: outside };
    await attachStatements(server.admin, { groupName: 'render-farm' }, [statement], 'render-network');
  }
  await admin.post('/admin/api/iam/access-keys', { username: 'render-01', description: 'S3 gateway' });
}

export const EVERY_PAGE = [
  '/',
  '/approvals',
  '/identities',
  '/identities/render-01',
  '/groups',
  '/groups/render-farm',
  '/roles',
  '/tokens',
  '/volumes',
  '/volumes/frames',
  '/why?identity=render-01&volume=frames&permission=delete',
  '/requests',
  '/report',
  '/decisions',
  '/search?q=render',
  '/volume-groups/render',
  '/policies',
  '/policies/render-network',
  '/new-policy',
  '/certificates',
  '/authorities',
  '/sources',
  '/audit',
  '/webhooks',
  '/account',
];
