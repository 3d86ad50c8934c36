import { POLICY_TEMPLATES } from '../src/api/policy-templates.js';
import { attachStatements } from '../test/support/documents.js';
import type { FleetNode } from './fleet-node.js';
import { alternate, atMost, type Result } from './result.js';

const PAGE = 'limit=50';

/** The first page of a list, as restricted callers get it and as the admin does. */
export async function run({ server }: FleetNode): Promise<Result[]> {
  async function restricted(username: string, role: string, statements: unknown) {
    const caller = await server.identity(username, { role });
    await attachStatements(server.admin, { username }, statements);
    return caller;
  }
  const denied = await restricted('denied', 'viewer', {
    Effect: 'Deny',
    Action: '*',
    Resource: 'identity:*7.example.org',
  });
  // The hardest case: the few that it may see come last.
  const scoped = await restricted('scoped', 'member', {
    Effect: 'Allow',
    Action: 'iam:List*',
    Resource: 'identity:machine-999*',
  });
  const template = POLICY_TEMPLATES['volume-group-lead'].document('pool-7');
  const lead = await restricted('lead', 'member', Object(template).Statement);

  const timed = (caller: typeof lead, path: string) => async () => {
    const before = performance.now();
    const { items } = await caller.ok.get(`/v1/${path}?${PAGE}`);
    if (items.length !== 50) throw new Error(`${path} gave ${items.length} items`);
    return performance.now() - before;
  };
  const ms = await alternate({
    identities: timed(server.admin, 'identities'),
    denied: timed(denied, 'identities'),
    scoped: timed(scoped, 'identities'),
    grants: timed(server.admin, 'access-policies'),
    lead: timed(lead, 'access-policies'),
  });
  return [
    atMost(2, 'A page of identities with a tenth denied, against the admin', 'ms', ms.denied, ms.identities),
    atMost(50, 'A page of identities in a scope of a thousandth, against the admin', 'ms', ms.scoped, ms.identities),
    atMost(50, 'A page of grants in one volume group of a hundred, against the admin', 'ms', ms.lead, ms.grants),
  ];
}
