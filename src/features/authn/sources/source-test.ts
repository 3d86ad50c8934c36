import type { GroupMapping } from '../../../api/source-settings.js';
import type { SourceTest, TestedPerson } from '../../../api/sources.js';
import { identities } from '../../../core/db/entity-tables.js';
import type { Core } from '../../../core/plugin/core.js';
import type { Entities } from '../../../policy/model/entities.js';
import type { IdentityRecord } from '../../../policy/model/records.js';
import { isOfType, ldapOf, oidcOf } from './connectors.js';
import { groupKeys, matching } from './group-keys.js';
import { knownKeys } from './known-groups.js';
import { passwordMustChange } from './ldap/login.js';
import { linksOf, livingIdentity } from './people.js';
import { SourceError } from './person.js';
import { reconcile } from './reconcile.js';
import { trialUnit } from './source-write.js';
import { linkId, links, type SourceOf, type SourceRecord } from './tables.js';

type Step = SourceTest['steps'][number];

const quoted = (mappings: readonly GroupMapping[]) =>
  [...new Set(mappings.map(({ external }) => `"${external}"`))].join(', ');

function resultFor(entities: Entities, identity: IdentityRecord | undefined) {
  if (!identity) return { identity: null, role: null, groups: [], attributes: {} };
  const { name, role, groupIds, attributes } = identity;
  return { identity: name, role, groups: entities.groupNames(groupIds), attributes };
}

function refusalByState(identity: IdentityRecord | undefined): string | null {
  if (identity?.state === 'ACTIVE') return null;
  if (identity?.state === 'PENDING_APPROVAL') return 'the identity waits for approval';
  return `the identity is ${identity?.state ?? 'not created'}${identity?.stateReason ? `: ${identity.stateReason}` : ''}`;
}

/** Goes through a login, but for the password, in a write that is thrown away. */
async function tryLogin(core: Core, source: SourceOf<'ldap'>, username: string): Promise<TestedPerson> {
  const found = await ldapOf(core, source).lookUp(username);
  if (!found) throw new SourceError('refused', `no single entry under userBaseDn has the name "${username}"`);
  const { person, missing, mustChangePassword } = found;
  const unit = trialUnit(core, source.id);
  const during = { from: unit.now, to: unit.now };
  const { refusal } = reconcile(unit, core.config, source, { person, missing, during });
  const identity = unit.current(identities, unit.current(links, linkId(source, person.externalId))?.identityId ?? '');
  const refusals = [
    person.disabled && 'the account is disabled in the directory',
    mustChangePassword && passwordMustChange().message,
    refusal?.message,
  ];
  const { groups = [] } = person;
  return {
    name: person.name,
    externalGroups: groups.map(({ name, dn }) => dn ?? name).sort(),
    mappings: matching(source.settings.groupMappings, groupKeys(groups)),
    ...resultFor(unit.entities, identity),
    refusal: refusals.find((text) => typeof text === 'string') ?? refusalByState(identity),
  };
}

/** A provider speaks of someone only at their login, and of its groups we keep only digests. */
function lastLogin({ replica: { entities } }: Core, source: SourceRecord, name: string): TestedPerson {
  const identity = entities.identityNamed(name);
  const link = identity && links.in(entities).find('identity', identity.id);
  if (link?.source !== source.id) {
    throw new SourceError(
      'refused',
      `nobody called "${name}" has logged in through this source; have them log in once`,
    );
  }
  const mappings = matching(source.settings.groupMappings, knownKeys(source, link) ?? []);
  return {
    name: link.name,
    externalGroups: [...new Set(mappings.map(({ external }) => external))],
    mappings,
    ...resultFor(entities, identity),
    refusal: refusalByState(identity),
  };
}

async function testDirectory(core: Core, source: SourceOf<'ldap'>) {
  const directory = ldapOf(core, source);
  const { steps } = await directory.test();
  const anyMissing = steps.some(({ name, ok }) => name === 'mappings' && !ok);
  // The steps have said so already if it cannot be read.
  const missing = anyMissing ? await directory.missingGroups().catch(() => []) : [];
  const isMissing = (mapping: GroupMapping) => missing.some(({ external }) => external === mapping.external);
  return { steps, unmatchedMappings: source.settings.groupMappings.filter(isMissing) };
}

function admissionStep({ settings }: SourceOf<'oidc'>): Step {
  const { autoApprove, requiredGroups, requiredClaims = {}, preset, issuer } = settings;
  const name = 'admission';
  if (!autoApprove) return { name, ok: true, detail: 'newcomers wait for approval' };
  if (requiredGroups || Object.keys(requiredClaims).length > 0) {
    return { name, ok: true, detail: 'only those who meet the requirements are let in' };
  }
  const isPublic = preset === 'google' || new URL(issuer).hostname === 'accounts.google.com';
  const detail =
    'everyone with an account at the provider becomes ACTIVE; requiredClaims or requiredGroups narrow that';
  return { name, ok: !isPublic, detail };
}

async function testProvider(core: Core, source: SourceOf<'oidc'>) {
  const { ok, steps } = await oidcOf(core, source).test();
  const { entities } = core.replica;
  const { groupMappings } = source.settings;
  const own = linksOf(entities, source).filter((link) => livingIdentity(entities, link));
  const matched = new Set(own.flatMap((link) => matching(groupMappings, knownKeys(source, link) ?? [])));
  const unmatchedMappings = groupMappings.filter((mapping) => !matched.has(mapping));
  const detail =
    unmatchedMappings.length === 0
      ? 'every mapping matches someone who has logged in'
      : `none of the ${own.length} who have logged in is in ${quoted(unmatchedMappings)}; a provider lists no groups`;
  return { steps: ok ? [...steps, admissionStep(source), { name: 'mappings', ok, detail }] : steps, unmatchedMappings };
}

async function testPerson(core: Core, source: SourceRecord, name: string): Promise<[Step, TestedPerson?]> {
  try {
    const person = isOfType(source, 'ldap') ? await tryLogin(core, source, name) : lastLogin(core, source, name);
    const detail = person.refusal ?? `logs in as ${person.identity}, with the role ${person.role}`;
    return [{ name: 'person', ok: person.refusal === null, detail }, person];
  } catch (error) {
    if (!(error instanceof SourceError)) throw error;
    return [{ name: 'person', ok: false, detail: error.message }];
  }
}

export async function testSource(core: Core, source: SourceRecord, name: string | undefined): Promise<SourceTest> {
  const found = isOfType(source, 'ldap')
    ? await testDirectory(core, source)
    : await testProvider(core, source as SourceOf<'oidc'>);
  const [step, person] = name === undefined ? [] : await testPerson(core, source, name);
  const steps = step ? [...found.steps, step] : found.steps;
  return { ok: steps.every(({ ok }) => ok), steps, unmatchedMappings: found.unmatchedMappings, person };
}
