import type { Result } from './result.js';

const PARTS: Record<string, () => Promise<{ run(): Promise<Result[]> }>> = {
  checks: () => import('./checks.js'),
  scale: () => import('./scale.js'),
  lists: () => import('./lists.js'),
  issuing: () => import('./issuing.js'),
  crl: () => import('./crl.js'),
  'local-decision': () => import('./local-decision.js'),
  sql: () => import('./sql.js'),
  incidents: () => import('./incidents.js'),
  gateway: () => import('./gateway/index.js'),
  logins: () => import('./logins.js'),
  apply: () => import('./apply.js'),
  command: () => import('./command.js'),
};

const figure = (value: number) => value.toLocaleString('en', { maximumSignificantDigits: 3 });

const asked = process.argv.slice(2);
for (const part of asked.length > 0 ? asked : Object.keys(PARTS)) {
  const load = PARTS[part];
  if (!load) throw new Error(`There is no benchmark "${part}". There are: ${Object.keys(PARTS).join(', ')}`);
  for (const { name, ours, peer, unit, ratio, target, met } of await (await load()).run()) {
    const verdict = `${ratio.toFixed(2)}x, target ${target}x: ${met ? 'met' : 'NOT MET'}`;
    console.log(`${name}\n  ${figure(ours)} against ${figure(peer)} ${unit} = ${verdict}`);
  }
}
