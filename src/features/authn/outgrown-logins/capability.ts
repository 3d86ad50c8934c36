import { SYSTEM } from '../../../core/callers/caller.js';
import type { Config } from '../../../core/config/config.js';
import { identities } from '../../../core/db/entity-tables.js';
import { affectedIdentities, viewAfter } from '../../../core/delegation/powers.js';
import type { Capability, Core } from '../../../core/plugin/core.js';
import { UnitOfWork } from '../../../core/writes/unit-of-work.js';
import { sessions } from '../access-keys/records.js';
import { endLogin, loginsOf } from '../logins/logins.js';
import { PASSWORD } from '../logins/passwords.js';
import { needsSecondFactor } from '../logins/second-factors.js';
import { loginRecords, secondFactors } from '../logins/tables.js';

// A login, or temporary credentials from Basic, must not outlast the proof that would be asked for now. They are ended
// rather than restricted, since a login's certificate is also shown to services that know nothing of factors.

function outgrownOf(unit: UnitOfWork, config: Config, identityId: string) {
  const person = unit.current(identities, identityId);
  const factor = unit.current(secondFactors, identityId);
  const needed = !!person && needsSecondFactor(config, viewAfter(unit), person);
  if (!person || (!factor && !needed)) return undefined;
  const logins = loginsOf(unit, identityId).filter(
    (login) => login.byPassword && (factor ? login.secondFactorId !== factor.version : !login.mustEnrollSecondFactor),
  );
  const held = sessions.in(unit.entities).findAll('holder', identityId);
  const fromBasic = held.filter(({ id, origin }) => origin.type === PASSWORD && unit.current(sessions, id));
  return logins.length + fromBasic.length > 0 ? { person, logins, fromBasic } : undefined;
}

function endOutgrown(unit: UnitOfWork, config: Config, identityIds: Iterable<string>): void {
  for (const identityId of identityIds) {
    const outgrown = outgrownOf(unit, config, identityId);
    if (!outgrown) continue;
    const { person, logins, fromBasic } = outgrown;
    for (const login of logins) endLogin(unit, login, 'superseded');
    for (const { id } of fromBasic) unit.remove(sessions, id);
    const counts = { logins: logins.length, temporaryCredentials: fromBasic.length };
    unit.audit('system:EndLoginsWithoutSecondFactor', `identity:${person.name}`, counts);
  }
}

async function changedPeople(unit: UnitOfWork, { requireSecondFactor }: Config): Promise<Set<string>> {
  const raised = requireSecondFactor ? (await affectedIdentities(unit)).map(({ after }) => after.id) : [];
  const withNewFactor = unit.changes(secondFactors).map(({ id }) => id);
  return new Set([...raised, ...withNewFactor]);
}

/** For those from before the setting was turned on, and from a node on which it is still off. */
async function sweep({ config, replica, db, write, clock }: Core): Promise<void> {
  await replica.current();
  const { entities } = replica;
  const holders = new Set<string>();
  for (const { identityId } of loginRecords.in(entities).values()) holders.add(identityId);
  for (const { holderId, origin } of sessions.in(entities).values())
    if (origin.type === PASSWORD) holders.add(holderId);
  const trial = new UnitOfWork(entities, db, SYSTEM, clock());
  const due = [...holders].filter((id) => outgrownOf(trial, config, id));
  if (due.length > 0) await write(SYSTEM, (unit) => endOutgrown(unit, config, due));
}

export const outgrownLogins: Capability = {
  open(core) {
    const { config } = core;
    const rules = [async (unit: UnitOfWork) => endOutgrown(unit, config, await changedPeople(unit, config))];
    if (!config.requireSecondFactor) return { rules };
    const run = () => sweep(core);
    return { rules, start: run, jobs: [{ name: 'end logins without a second factor', everyMs: 60_000, run }] };
  },
};
