// Follows a page as a reader would: it types each `sh` block into a terminal, and holds the result to what the page shows.
//
// | In the page                 | Meaning                                                                              |
// | ```sh                       | Every command must succeed.                                                          |
// | ```sh exit=3,4              | Exactly these commands fail, with these codes, in this order.                        |
// | ```sh keeps-running         | It gets a terminal of its own, and the reader goes on once its output has appeared.  |
// | ```sh skip                  | It is not run.                                                                       |
// | ```text, as the next block  | All that the commands print. A line of `…` stands for any lines.                     |
//
// Times, record numbers, ids, serials and fingerprints in the output may differ, and so may the width of a gap. Where a
// later command repeats an id, a serial or a fingerprint from the page's output,
// the reader types the one that was really printed.
import { mkdirSync, realpathSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { delimiter, dirname, join } from 'node:path';
import { expect, onTestFinished } from 'vitest';
import { MAIN, scratchDir } from '../support/command.js';
import { freePort } from '../support/ports.js';
import { blocksIn, ROOT, readPage } from './markdown.js';
import { openTerminal } from './terminal.js';

const TIME = /\d{4}-\d\d-\d\dT[\d:.]+Z/;
const UUID = /\b[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}\b/;
const HEX = /\b[0-9a-f]{16,}\b/;
const RECORD_NUMBER = new RegExp(`\\b\\d+(?= +${TIME.source})`);
const VARYING = new RegExp([TIME, UUID, HEX, RECORD_NUMBER].map(({ source }) => source).join('|'), 'g');

const literally = (text) => text.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&');

/** What the output that a page shows stands for. It has a group for each value that varies. */
function patternOf(shown, { mayGoOn }) {
  const linePattern = (line) => {
    if (line === '…') return '(?:.*\n)*?';
    const fixedParts = line.split(VARYING).map((part) => literally(part).replace(/ +/g, ' +'));
    return `${fixedParts.join(`(${VARYING.source})`)} *\n`;
  };
  const lines = shown === '' ? [] : shown.replace(/\n$/, '').split('\n');
  return new RegExp(`^${lines.map(linePattern).join('')}${mayGoOn ? '' : '$'}`);
}

function stepsIn(markdown, section) {
  return blocksIn(markdown).flatMap((block, at, blocks) => {
    const { language, marks, heading, text: commands, line } = block;
    if (language !== 'sh' || marks.includes('skip') || (section && heading !== section)) return [];
    const unknown = marks.find((mark) => !/^(keeps-running|exit=\d+(,\d+)*)$/.test(mark));
    if (unknown) throw new Error(`The block at line ${line} has the unknown mark "${unknown}"`);
    const codes = marks.find((mark) => mark.startsWith('exit='))?.match(/\d+/g) ?? [];
    const shown = blocks[at + 1]?.language === 'text' ? blocks[at + 1].text : undefined;
    const keepsRunning = marks.includes('keeps-running');
    if (keepsRunning && !shown) throw new Error(`The block at line ${line} keeps running, so it must show its output`);
    return { line, commands, shown, keepsRunning, failures: codes.map(Number) };
  });
}

/** The reader's variables: none of the real user's profiles, no proxy, and the built command on the PATH. */
function environmentIn(home, given) {
  const bin = join(home, 'bin');
  mkdirSync(bin);
  writeFileSync(join(bin, 'certgate'), `#!/bin/sh\nexec node '${MAIN}' "$@"\n`, { mode: 0o755 });
  const inherited = Object.entries(process.env).filter(([name]) => !/^(CERTGATE_|MAKE|MFLAGS)/.test(name));
  const PATH = [bin, dirname(process.execPath), process.env.PATH].join(delimiter);
  return { ...Object.fromEntries(inherited), PATH, no_proxy: '*', CERTGATE_HOME: join(home, 'profiles'), ...given };
}

/**
 * A reader for the current test, who works in `dir`. All that they start is stopped when the test ends.
 *
 * - `env`: further variables. `adminEnv(server)` points `certgate` at a server that the test has prepared.
 * - `replace`: text in the pages, such as a port, with what stands for it in this test.
 */
export function newReader({ env = {}, replace = {} } = {}) {
  const home = realpathSync(scratchDir());
  const dir = join(home, 'work');
  mkdirSync(dir);
  const where = { cwd: dir, env: environmentIn(home, env) };
  const terminals = [openTerminal(where)];
  onTestFinished(async () => {
    for (const terminal of terminals.toReversed()) await terminal.close();
    rmSync(home, { recursive: true, force: true });
  }, 60_000);

  // One pass, and whole words only, so that a port is not found in a fingerprint or in another port.
  const wholeWord = (text) => `(?<!\\w)${literally(text)}(?!\\w)`;
  const replacements = new Map(Object.entries({ '/home/you/certgate': dir, ...replace }));
  const translate = (text) =>
    text.replace(new RegExp([...replacements.keys()].map(wholeWord).join('|'), 'g'), (found) =>
      replacements.get(found),
    );

  async function type({ commands, keepsRunning }, pattern) {
    if (!keepsRunning) return terminals[0].run(translate(commands));
    terminals.push(openTerminal(where));
    return { output: await terminals.at(-1).start(translate(commands), (text) => pattern.test(text)), failures: [] };
  }

  async function take(step, place) {
    const shown = step.shown === undefined ? undefined : translate(step.shown);
    const pattern = shown === undefined ? undefined : patternOf(shown, { mayGoOn: step.keepsRunning });
    const { output, failures } = await type(step, pattern);
    expect(failures, `the exit codes of the failed commands at ${place}, which printed:\n${output}\n`).toEqual(
      step.failures,
    );
    if (!pattern) return;
    const match = pattern.exec(output.replace(/[^\n]$/, '$&\n'));
    if (!match) expect.fail(`The output at ${place} differs.\nThe page shows:\n${shown}\nIt printed:\n${output}`);
    for (const [at, value] of (shown.match(VARYING) ?? []).entries()) {
      if (UUID.test(value) || HEX.test(value)) replacements.set(value, match[at + 1]);
    }
  }

  return {
    dir,
    /** Runs commands that are in no page, in the reader's own terminal, and gives `{output, failures}`. */
    run: (commands) => terminals[0].run(translate(commands)),
    /** Follows a page, or only the blocks directly under the heading `section`. */
    async follow(page, { section = undefined } = {}) {
      const steps = stepsIn(readPage(page), section);
      if (steps.length === 0) throw new Error(`${page} has no commands${section ? ` under "${section}"` : ''}`);
      for (const step of steps) await take(step, `${page}:${step.line}`);
    },
  };
}

/** A reader in a checkout that has been built and never run. Each port that the pages name is replaced by a free one. */
export async function newReaderInCheckout() {
  const ports = { 8443: await freePort(), 8444: await freePort(), 8080: await freePort(), 9443: await freePort() };
  const reader = newReader({
    env: { CERTGATE_MTLS_PORT: ports[8443], CERTGATE_PUBLIC_PORT: ports[8444], CERTGATE_HTTP_PORT: ports[8080] },
    // Building again would rewrite dist/ under the other tests.
    replace: { ...ports, 'make run': 'make --assume-old=build run' },
  });
  for (const name of ['Makefile', 'dist', 'examples']) symlinkSync(join(ROOT, name), join(reader.dir, name));
  return reader;
}
