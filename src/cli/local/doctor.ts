import { loadConfig } from '../../core/config/load.js';
import { examine, type Finding } from '../../server/doctor.js';
import { openNode } from '../../server/node.js';
import { EXIT } from '../exit.js';
import { printTable } from '../output.js';
import type { Session } from '../session.js';

export async function doctor(session: Session, flags: Record<string, unknown>): Promise<void> {
  const findings = await openNode(loadConfig(flags), 'borrow').then(
    (node) => examine(node.core).finally(node.stop),
    (error: Error): Finding[] => [{ check: 'storage', level: 'fault', detail: error.message }],
  );
  const ok = findings.every(({ level }) => level !== 'fault');
  if (!ok) process.exitCode = EXIT.no;
  session.show({ ok, findings }, () =>
    printTable(findings, { CHECK: ({ check }) => check, RESULT: ({ level }) => level, DETAIL: ({ detail }) => detail }),
  );
}
