import type { DocumentStatement } from '../documents/compile.js';
import type { Clause } from '../documents/conditions/condition.js';
import type { Key } from '../documents/keys.js';
import type { Facts } from '../documents/statement.js';
import { isVariable } from '../documents/variables.js';
import type { Entities } from '../model/entities.js';
import type { PolicyRecord } from '../model/records.js';
import { DEFAULT_ROLE } from '../model/roles.js';
import { attachedStatements, viewOf } from './effective-permissions.js';
import { statementsOf } from './evaluator.js';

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
    const isMet = clause.isMet(having);
    if (isMet === clause.isMet(LACKING) && !clause.anyOrMissing) return [];
    return [isMet ? applying : { gives: applying.takes, takes: applying.gives }];
  } catch {
    return [BOTH];
  }
}

/** Those of the variables in its resources, row filters and masks. */
const keysOutsideClauses = ({ parts: { keys, clauses } }: DocumentStatement) =>
  keys.filter((key) => !clauses.some((clause) => clause.keys.includes(key)));

type Profile = Partial<Facts['identity']>;

function ofBeingRead(statements: readonly DocumentStatement[], profile: Profile): Influence[] {
  const having = { ...LACKING, identity: { ...NOBODY, ...profile } };
  const differs = (key: Key) => String(key.read(having)) !== String(key.read(LACKING));
  return statements.flatMap((statement) => {
    const { clauses } = statement.parts;
    const applying = ofApplying(statement);
    const asVariable = keysOutsideClauses(statement).some(differs);
    const reading = clauses.filter((clause) => clause.keys.some(differs));
    return [...(asVariable ? [BOTH] : []), ...reading.flatMap((clause) => ofClause(clause, applying, having))];
  });
}

/** For an attribute whose value is not known: any clause that reads it may come out otherwise than without it. */
function ofAnyValue(statements: readonly DocumentStatement[], name: string): Influence[] {
  const having = { ...LACKING, identity: { ...NOBODY, attributes: { [name]: 'any' } } };
  const differs = (key: Key) => String(key.read(having)) !== String(key.read(LACKING));
  return statements.flatMap((statement) => {
    const { resources, clauses } = statement.parts;
    const applying = ofApplying(statement);
    // A variable's default names other resources for someone who lacks the attribute.
    const variables = resources.flatMap(({ template }) => template.filter(isVariable));
    if (variables.some(({ key, fallback }) => differs(key) && fallback !== undefined)) return [BOTH];
    const ofClauses = clauses
      .filter((clause) => clause.keys.some(differs))
      .map((clause) => {
        if (clause.keys.length > 1) return BOTH;
        return clause.isMet(LACKING) ? { gives: applying.takes, takes: applying.gives } : applying;
      });
    return keysOutsideClauses(statement).some(differs) ? [applying, ...ofClauses] : ofClauses;
  });
}

interface Readers {
  readonly policies: readonly PolicyRecord[];
  /** Those of their statements that read the identity. */
  readonly statements: readonly DocumentStatement[];
  judge(profile: Profile): Influence;
}

const latest = new WeakMap<Entities, Readers>();

/**
 * Judges by the conditions and variables of every document, whoever it is attached to. Verdicts last until one changes.
 */
function readersIn(entities: Entities): Readers {
  const policies = [...entities.policies.values()];
  const known = latest.get(entities);
  if (known?.policies.length === policies.length && known.policies.every((policy, at) => policy === policies[at]))
    return known;
  const statements = policies.flatMap(statementsOf).filter(({ readsIdentity }) => readsIdentity);
  const verdicts = new Map<string, Influence>();
  const judge = (profile: Profile) => {
    const key = JSON.stringify(profile);
    const verdict = verdicts.get(key) ?? together(ofBeingRead(statements, profile));
    verdicts.set(key, verdict);
    return verdict;
  };
  latest.set(entities, { policies, statements, judge });
  return { policies, statements, judge };
}

export interface Influences {
  ofGroup(id: string): Influence;
  /** Against the default role. */
  ofRole(role: string): Influence;
  /** Against having no value for that key. */
  ofAttribute(key: string, value: string): Influence;
  /** Of having some value for that key, against having none. */
  ofAnyValue(key: string): Influence;
}

/** Good only while the entities stay as they are. */
export function influencesIn(entities: Entities): Influences {
  const { judge, statements } = readersIn(entities);
  const groups = new Map<string, Influence>();
  function judgeGroup(id: string): Influence {
    return together([
      { gives: entities.grants.heldBy(id).length > 0, takes: false },
      ...attachedStatements(viewOf(entities), { groupIds: [id] }).map(ofApplying),
      judge({ groups: entities.groupNames([id]) }),
    ]);
  }
  return {
    ofGroup(id) {
      const verdict = groups.get(id) ?? judgeGroup(id);
      groups.set(id, verdict);
      return verdict;
    },
    ofRole: (role) => together([{ gives: role !== DEFAULT_ROLE, takes: false }, judge({ role })]),
    ofAttribute: (key, value) => judge({ attributes: { [key]: value } }),
    ofAnyValue: (key) => together(ofAnyValue(statements, key)),
  };
}
