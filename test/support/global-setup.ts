import { chmodSync, mkdtempSync, rmSync, symlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { buildWhatChanged } from './build.js';
import { startPostgres } from './postgres.js';
import { BASIC_PROGRAMS, findProgram } from './programs.js';

/** A folder of links that serves as the whole PATH of the basic tier. */
function linkBasicPrograms() {
  const folder = mkdtempSync(join(tmpdir(), 'certgate-path-'));
  chmodSync(folder, 0o755);
  for (const name of BASIC_PROGRAMS) {
    const program = name === 'node' ? process.execPath : findProgram(name);
    if (program) symlinkSync(program, join(folder, name));
  }
  return folder;
}

/** Builds the command that end-to-end tests drive, and starts the PostgreSQL that all tests share. */
export default async function setup(project) {
  const build = () => buildWhatChanged(project.config.root);
  await build();
  project.onTestsRerun(build);

  // No test cuts this machine's power, and only then would fsync matter.
  const postgres = await startPostgres({ fsync: 'off', max_connections: 400 });
  process.env.TEST_POSTGRES_URL = postgres.url;
  const basicPath = linkBasicPrograms();
  process.env.TEST_BASIC_PATH = basicPath;
  return async () => {
    rmSync(basicPath, { recursive: true });
    await postgres.destroy();
  };
}
