import { availableParallelism } from 'node:os';
import { defineConfig } from 'vitest/config';

const INTEROP_FILES = 'test/**/*.interop.test.ts';

const common = {
  // Loading the server anew for each file would take a quarter of the run.
  isolate: false,
  testTimeout: 60_000,
  hookTimeout: 120_000,
};

export default defineConfig({
  test: {
    globalSetup: 'test/support/global-setup.ts',
    reporters: ['default', './scripts/no-skips-reporter.ts'],
    teardownTimeout: 60_000,
    // Workers mostly wait for the servers that they start, so two cores still get two. Eight fit the shared PostgreSQL.
    maxWorkers: Math.min(Math.max(availableParallelism(), 2), 8),
    projects: [
      // `make test`: needs only Node, make and OpenSSL, and skips nothing.
      {
        test: {
          ...common,
          name: 'basic',
          include: ['test/**/*.test.ts'],
          exclude: [INTEROP_FILES],
          setupFiles: 'test/support/basic-tier.ts',
        },
      },
      // `make test-interop`: needs outside programs, outside test files or Linux.
      { test: { ...common, name: 'interop', include: [INTEROP_FILES] } },
    ],
  },
});
