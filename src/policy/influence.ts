import type { Directory } from './directory.js';
import type { DocumentStatement } from './documents/compile.js';
import type { Clause } from './documents/conditions/condition.js';
import type { Key } from './documents/keys.js';
import { statementsOf } from './evaluator.js';
import { DEFAULT_ROLE } from './roles.js';
import type { Facts } from './statement.js';

/** What having a group, a role or an attribute may do to someone's access. When in doubt, it does both. */
export interface Influence {
  readonly gives: boolean;
  /** So losing it is not the safe side: that may lift a Deny, a mask or a row filter. */
  readonly takes: boolean;
}

const BOTH: Influence = { gives: true, takes: true };

const together = (parts: readonly Influence[]): Influence => ({
  gives: parts.some(({ gives }) => gives),
  takes: parts.some(({ takes }) => takes),
});

const ofApplying = ({ effect, restrictsTable }: DocumentStatement): Influence => ({
  gives: effect === 'allow',
  takes: effect !== 'allow' || restrictsTable,
});

const NOBODY = { id: '', name: '', kind: '', source: '', role: DEFAULT_ROLE, groups: [], attributes: {} };
const LACKING: Facts = { identity: NOBODY, now: 0, context: {} };

function ofClause(clause: Clause, applying: Influence, having: Facts): Influence[] {
  if (clause.keys.length > 1) return [BOTH];
  try {
    const holds = clause.holds(having);
    if (holds === clause.holds(LACKING) && !clause.anyOrMissing) return [];
    return [holds ? applying : { gives: applying.takes, takes: applying.gives }];
  } catch {
    return [BOTH];
  }
}

/** Through the conditions and variables of every document, whoever it is attached to. */
function ofBeingRead(directory: Directory, profile: Partial<Facts['identity']>): Influence[] {
  const having = { ...LACKING, identity: { ...NOBODY, ...profile } };
  const differs = (key: Key) => String(key.read(having)) !== String(key.read(LACKING));
  return [...directory.policies.values()].flatMap(statementsOf).flatMap((statement) => {
    const { keys, clauses } = statement.parts;
    if (!statement.readsIdentity) return [];
    const applying = ofApplying(statement);
    const asVariable = keys.some((key) => differs(key) && !clauses.some((clause) => clause.keys.includes(key)));
    const reading = clauses.filter((clause) => clause.keys.some(differs));
    return [...(asVariable ? [BOTH] : []), ...reading.flatMap((clause) => ofClause(clause, applying, having))];
  });
}

export function influenceOfGroup(directory: Directory, id: string): Influence {
  const policies = (directory.groups.get(id)?.policyIds ?? []).flatMap((each) => directory.policies.get(each) ?? []);
  return together([
    { gives: directory.grants.heldBy(id).length > 0, takes: false },
    ...policies.flatMap(statementsOf).map(ofApplying),
    ...ofBeingRead(directory, { groups: directory.groupNames([id]) }),
  ]);
}

/** Against the default role. */
export const influenceOfRole = (directory: Directory, role: string): Influence =>
  together([{ gives: role !== DEFAULT_ROLE, takes: false }, ...ofBeingRead(directory, { role })]);

/** Against having no value for that key. */
export const influenceOfAttribute = (directory: Directory, key: string, value: string): Influence =>
  together(ofBeingRead(directory, { attributes: { [key]: value } }));
