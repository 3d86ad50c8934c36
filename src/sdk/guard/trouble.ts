import type { GuardOptions } from './options.js';

/** One thing that the guard keeps trying. An outage is told once, not at every try. */
export interface Trouble {
  report(error: unknown): void;
  clear(): void;
}

const print = (error: Error) => console.error(`certgate guard: ${error.message}`);

export function troubleWith(what: string, { onError = print }: GuardOptions, closing: AbortSignal): Trouble {
  let told = false;
  return {
    report(cause) {
      if (told || closing.aborted) return;
      told = true;
      const error = new Error(`cannot ${what}: ${cause instanceof Error ? cause.message : cause}`, { cause });
      // Apart from the guard's own work, which a handler that throws must not stop.
      queueMicrotask(() => onError(error));
    },
    clear() {
      told = false;
    },
  };
}
