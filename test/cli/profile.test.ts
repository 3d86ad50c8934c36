import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { scratchDir } from '../support/command.js';
import { failing, runHere, SAVED_FORMS } from './harness.js';

function show(content) {
  const home = scratchDir();
  onTestFinished(() => rmSync(home, { recursive: true }));
  mkdirSync(join(home, 'default'));
  writeFileSync(join(home, 'default', 'profile.json'), content);
  return runHere('profile show --json', { CERTGATE_HOME: home });
}

test.each(Object.entries(SAVED_FORMS))('reads a profile that was saved with %s', async (_, save) => {
  const { stdout } = await show(save('{\n"url": "https://localhost:8443"\n}\n'));
  expect(JSON.parse(stdout)).toEqual({ name: 'default', url: 'https://localhost:8443' });
});

test.each([
  ['null', /profile\.json must hold keys and values/],
  ['[]', /profile\.json must hold keys and values/],
  ['{"URL": "https://localhost:8443"}', /profile\.json: unknown key "URL"\. The keys are url, /],
  ['{"cert": null}', /profile\.json: "cert" must be text/],
  ['{"url": ', /profile\.json: it is not valid JSON/],
])('names the fault in the profile %s', async (content, fault) => {
  expect(await show(content)).toMatchObject(failing(1, fault));
});
