import type { Reporter, TestModule, TestSpecification, Vitest } from 'vitest/node';

const skippedIn = (modules: readonly TestModule[]) =>
  modules.flatMap((module) =>
    [...module.children.allTests('skipped')].map((test) => `  ${module.relativeModuleId} > ${test.fullName}\n`),
  );

/** Reports the tests that did not run. They fail the run in the basic tier, and under CI=true in either tier. */
export default class NoSkipsReporter implements Reporter {
  private vitest: Vitest | undefined;
  /** Tests that are left out by a choice of name or line count as skipped too. */
  private isFiltered = false;

  onInit(vitest: Vitest): void {
    this.vitest = vitest;
  }

  onTestRunStart(files: readonly TestSpecification[]): void {
    this.isFiltered = Boolean(this.vitest?.getGlobalTestNamePattern()) || files.some((file) => file.testLines?.length);
  }

  onTestRunEnd(modules: readonly TestModule[]): void {
    if (this.isFiltered) return;
    const isCi = process.env.CI === 'true';
    const forbidden = skippedIn(modules.filter((module) => isCi || module.project.name === 'basic'));
    const skipped = skippedIn(modules);
    if (forbidden.length > 0) {
      const rule = isCi ? 'CI=true' : 'The basic tier';
      process.stderr.write(`${rule} allows no skipped test, and these did not run:\n${forbidden.join('')}`);
      process.exitCode = 1;
    } else if (skipped.length > 0) {
      process.stderr.write(`SKIPPED TESTS: ${skipped.length}. Under CI=true they would fail the run.\n`);
    }
  }
}
