import { execFileSync } from 'node:child_process';
import { mkdirSync, readdirSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { scratchDir } from './command.js';
import { findProgram, lacks } from './programs.js';

const MODULE = '/usr/lib/softhsm/libsofthsm2.so';
export const PIN = 'pin 4711';

export const lacksSoftHsm = () => lacks('softhsm2-util', 'pkcs11-tool');

/** A SoftHSM token in a folder of its own, which this process and its children use until `destroy`. */
export function createToken() {
  const folder = scratchDir();
  const [tokens, away, pinFile] = ['tokens', 'away', 'pin'].map((name) => join(folder, name));
  mkdirSync(tokens);
  writeFileSync(join(folder, 'softhsm2.conf'), `directories.tokendir = ${tokens}\nlog.level = ERROR\n`);
  writeFileSync(pinFile, `${PIN}\r\n`);
  process.env.SOFTHSM2_CONF = join(folder, 'softhsm2.conf');
  const run = (program, ...args) => execFileSync(findProgram(program), args, { encoding: 'utf8', stdio: 'pipe' });
  const add = (label) =>
    run('softhsm2-util', '--init-token', '--free', '--label', label, '--so-pin', 'so-pin', '--pin', PIN);
  add('ca');
  return {
    add,
    settings: { pkcs11Module: MODULE, pkcs11Token: 'ca', pkcs11PinFile: pinFile },
    /** As OpenSC describes them, by label. */
    privateKeys() {
      const login = ['--module', MODULE, '--token-label', 'ca', '--login', '--pin', PIN];
      const objects = run('pkcs11-tool', ...login, '--list-objects', '--type', 'privkey').split('Private Key Object');
      return Object.fromEntries(objects.slice(1).map((text) => [/label: +(.*)/.exec(text)[1], text]));
    },
    unplug() {
      renameSync(tokens, away);
      mkdirSync(tokens);
    },
    plugIn() {
      rmSync(tokens, { recursive: true });
      renameSync(away, tokens);
    },
    destroy() {
      delete process.env.SOFTHSM2_CONF;
      rmSync(folder, { recursive: true, force: true });
    },
  };
}

/** The ids of the token processes that nodes in this process have started. */
export function tokenProcesses() {
  const children = readdirSync('/proc').filter((pid) => {
    try {
      const isChild = readFileSync(`/proc/${pid}/status`, 'utf8').includes(`\nPPid:\t${process.pid}\n`);
      return isChild && readFileSync(`/proc/${pid}/cmdline`, 'utf8').includes('hsm/main.js');
    } catch {
      return false;
    }
  });
  return children.map(Number);
}
