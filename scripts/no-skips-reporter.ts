import type { Reporter, TestModule } from 'vitest/node';

/** Lists the tests that did not run. Under CI=true they fail the run. */
export default class NoSkipsReporter implements Reporter {
  onTestRunEnd(modules: readonly TestModule[]): void {
    const skipped = modules.flatMap((module) =>
      [...module.children.allTests('skipped')].map((test) => `  ${module.relativeModuleId} > ${test.fullName}\n`),
    );
    if (skipped.length === 0) return;
    if (process.env.CI === 'true') {
      process.stderr.write(`CI=true allows no skipped test, and these did not run:\n${skipped.join('')}`);
      process.exitCode = 1;
    } else {
      process.stderr.write(`SKIPPED TESTS: ${skipped.length}. Under CI=true they would fail the run.\n`);
    }
  }
}
