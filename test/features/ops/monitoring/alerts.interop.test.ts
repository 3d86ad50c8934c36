import { spawnSync } from 'node:child_process';
import { rmSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { stringify } from 'yaml';
import { scratchDir } from '../../../support/command.js';
import { findProgram, lacks } from '../../../support/programs.js';

const DAY = 86_400;
const rising = (step) => `0+${step}x1500`;
const steady = (value) => `${value}+0x1500`;
const waits = (quick) => ({
  'certgate_barrier_wait_seconds_bucket{le="0.1"}': rising(quick),
  'certgate_barrier_wait_seconds_bucket{le="1"}': rising(1000),
  'certgate_barrier_wait_seconds_bucket{le="+Inf"}': rising(1000),
});
const one = (series, troubled, calm) => [{ [series]: troubled }, { [series]: calm }];

/** For each alert, a day of samples that must raise it, and a day that must not. */
const CASES = {
  CertgateNodeDown: one('up{job="certgate"}', steady(0), steady(1)),
  CertgateDatabaseDown: one('certgate_database_up', steady(0), steady(1)),
  CertgateCannotRevoke: one('certgate_warnings{code="STANDBY_MISSING"}', steady(1), steady(0)),
  CertgateFailingRequests: one('certgate_requests_total{status="503"}', rising(60), rising(1)),
  CertgateSlowBarrier: [waits(900), waits(999)],
  CertgateCaEnding: one('certgate_ca_seconds_left{state="active"}', steady(44 * DAY), steady(46 * DAY)),
  CertgateCrlEnding: one('certgate_crl_seconds_left{imported="true"}', steady(6 * DAY), steady(8 * DAY)),
  CertgateApprovalsWaiting: one('certgate_waiting_approvals', steady(1), '0+0x600 1+0x900'),
  CertgateEvaluationErrors: one('certgate_decisions_total{reason="EVALUATION_ERROR"}', rising(1), steady(5)),
  CertgateDecisionsDropped: one('certgate_decision_log_dropped_total', rising(1), steady(5)),
  CertgateStatusWarning: one('certgate_warnings{code="NODE_SILENT"}', steady(1), steady(0)),
};

describe.skipIf(lacks('promtool'))('Prometheus', () => {
  test('raises each example alert on trouble, and none without', () => {
    const day = (side, firing) => ({
      interval: '1m',
      input_series: Object.values(CASES)
        .flatMap((sides) => Object.entries(sides[side]))
        .map(([series, values]) => ({ series, values })),
      promql_expr_test: [
        {
          expr: 'group by (alertname) (ALERTS{alertstate="firing"})',
          eval_time: '1450m',
          exp_samples: firing.map((name) => ({ labels: `{alertname="${name}"}`, value: 1 })),
        },
      ],
    });
    const folder = scratchDir();
    onTestFinished(() => rmSync(folder, { recursive: true }));
    const file = join(folder, 'cases.yml');
    const tests = [day(0, Object.keys(CASES)), day(1, [])];
    writeFileSync(
      file,
      stringify({ rule_files: [resolve('deploy/prometheus/alerts.yml')], evaluation_interval: '5m', tests }),
    );
    const { status, stdout, stderr } = spawnSync(findProgram('promtool'), ['test', 'rules', file], {
      encoding: 'utf8',
    });
    expect(status, stdout + stderr).toBe(0);
  });
});
