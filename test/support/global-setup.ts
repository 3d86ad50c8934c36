import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { startPostgres } from './postgres.js';

/** Builds the command that end-to-end tests drive, and starts the PostgreSQL that all tests share. */
export default async function setup(project) {
  const build = async () => {
    const options = { cwd: project.config.root, env: { ...process.env, NODE_ENV: 'production' } };
    const run = (tool, ...args) => promisify(execFile)(`node_modules/.bin/${tool}`, args, options);
    const compile = Promise.all([run('tsc', '-p', '.', '--noCheck'), run('vite', 'build', 'src/console')]);
    await compile.catch((error) => Promise.reject(new Error(`The build failed:\n${error.stdout}${error.stderr}`)));
  };
  await build();
  project.onTestsRerun(build);

  // No test cuts this machine's power, and only then would fsync matter.
  const postgres = await startPostgres({ fsync: 'off', max_connections: 400 });
  process.env.TEST_POSTGRES_URL = postgres.url;
  return postgres.destroy;
}
