import { availableParallelism } from 'node:os';
import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['test/**/*.test.ts'],
    globalSetup: 'test/support/global-setup.ts',
    reporters: ['default', './scripts/no-skips-reporter.ts'],
    // Workers mostly wait for the servers that they start, so two cores still get two. Eight fit the shared PostgreSQL.
    maxWorkers: Math.min(Math.max(availableParallelism(), 2), 8),
    // Loading the server anew for each file would take a quarter of the run.
    isolate: false,
    testTimeout: 60_000,
    hookTimeout: 120_000,
    teardownTimeout: 60_000,
  },
});
