import { execFile } from 'node:child_process';
import { promisify } from 'node:util';

const asModule = (code) => `data:text/javascript,${encodeURIComponent(code)}`;

const HOOK = asModule(`import { writeSync } from 'node:fs';
  export function load(url, context, next) { writeSync(2, 'loaded ' + url + '\\n'); return next(url, context); }`);
const REGISTER = asModule(`import { register } from 'node:module'; register(${JSON.stringify(HOOK)});`);

/** Runs Node with these arguments, and gives the URL of each file that it imported. Throws unless it exits with 0. */
export async function filesLoadedBy(args, env = process.env) {
  const { stderr } = await promisify(execFile)(process.execPath, ['--import', REGISTER, ...args], { env });
  return [...stderr.matchAll(/^loaded (file:.*)$/gm)].map(([, url]) => url);
}
