import type { ConnectionTest } from '../../../api/source-settings.js';
import { SourceError } from './person.js';

/** Runs `work`, and records under `name` either why it failed or what `describe` says of its result. */
export type Step = <T>(name: string, work: () => T | Promise<T>, describe: (result: T) => string) => Promise<T>;

export async function testConnection(run: (step: Step) => Promise<void>): Promise<ConnectionTest> {
  const steps: ConnectionTest['steps'] = [];
  let current = '';
  try {
    await run(async (name, work, describe) => {
      current = name;
      const result = await work();
      steps.push({ name, ok: true, detail: describe(result) });
      return result;
    });
    return { ok: true, steps };
  } catch (error) {
    if (!(error instanceof SourceError)) throw error;
    return { ok: false, steps: [...steps, { name: current, ok: false, detail: error.message }] };
  }
}
