import { existsSync, mkdirSync, readFileSync, rmSync, statSync } from 'node:fs';
import { dirname, join } from 'node:path';
import type { Config } from '../config/config.js';
import { syncFolder, writeAtomically } from '../files/atomic-write.js';

export function dataFiles({ dataDir, masterKeyFile }: Config) {
  return {
    masterKey: masterKeyFile ?? join(dataDir, 'master.key'),
    trustBundle: join(dataDir, 'ca.pem'),
    adminCertificate: join(dataDir, 'admin.pem'),
    adminKey: join(dataDir, 'admin-key.pem'),
    /** Made before anything else and removed after everything else, so it tells an interrupted set-up from a loss. */
    settingUp: join(dataDir, 'setup-in-progress'),
  };
}

/** The file is whole and on disk when this returns, and is never seen half written. */
export function writeDurably(file: string, content: string | Buffer, mode: 0o600 | 0o644): void {
  const folder = dirname(file);
  mkdirSync(folder, { recursive: true, mode: 0o700 });
  // Root may act in a service's directory, and the service has to read the result.
  const owner = process.getuid?.() === 0 ? statSync(folder) : undefined;
  writeAtomically(file, content, { mode, owner });
  syncFolder(folder);
}

export function removeDurably(file: string): void {
  rmSync(file, { force: true });
  syncFolder(dirname(file));
}

export function writeTrustBundle(config: Config, bundle: string): void {
  const file = dataFiles(config).trustBundle;
  if (!existsSync(file) || readFileSync(file, 'utf8') !== bundle) writeDurably(file, bundle, 0o644);
}

/** Whether a set-up has finished in this directory, or a node has served from it. */
export function wasSetUp(config: Config): boolean {
  const { masterKey, trustBundle, adminCertificate, adminKey, settingUp } = dataFiles(config);
  // A master key that was named by a flag may have been provided ahead of the set-up.
  const traces = [trustBundle, adminCertificate, adminKey, ...(config.masterKeyFile ? [] : [masterKey])];
  return !existsSync(settingUp) && traces.some((file) => existsSync(file));
}
