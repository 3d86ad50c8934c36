import { randomUUID } from 'node:crypto';
import { showTime } from '../../../api/fields.js';
import { secondFactorEndpoints as api, type SecondFactorStatus } from '../../../api/second-factors.js';
import { authorize } from '../../../core/callers/authorize.js';
import type { Actor, Caller, CallerActor } from '../../../core/callers/caller.js';
import { seal, unseal } from '../../../core/db/sealing.js';
import { conflict, invalid } from '../../../core/errors/refusal.js';
import { recordLineage } from '../../../core/lineage/store.js';
import type { Core } from '../../../core/plugin/core.js';
import { route } from '../../../core/plugin/json-route.js';
import type { Route } from '../../../core/plugin/route.js';
import type { UnitOfWork } from '../../../core/writes/unit-of-work.js';
import { viewOf } from '../../../policy/decide/effective-permissions.js';
import type { Entities } from '../../../policy/model/entities.js';
import { type IdentityRecord, LOCAL_SOURCE } from '../../../policy/model/records.js';
import { identityResource } from '../../../policy/model/resources.js';
import { callingIdentity, identityNamed } from '../../registry/identities/lookup.js';
import { sourceRecords } from '../sources/tables.js';
import { logIn, wantedBy } from './log-in.js';
import { endLogin, loginBehind, loginsOf } from './logins.js';
import { newSecret, placeOf, stepOf, uriOf } from './one-time-codes.js';
import type { PasswordChecks } from './password-checks.js';
import { addSecondFactor, needsSecondFactor, requireCanRemoveFactor, SECOND_FACTOR } from './second-factors.js';
import { loginRecords, secondFactors } from './tables.js';

const CONFIRM_WITHIN_MS = 15 * 60_000;
const OK = { status: 'ok' } as const;

/** Whoever has to enrol a factor gets no certificate before that, so --mtls-only must leave these routes open. */
const BOTH_LISTENERS = ['mtls', 'public'] as const;

const onPerson = (entities: Entities, { params }: { params: { name: string } }) =>
  identityResource(entities, params.name);

const noFactor = (name: string) => conflict('NO_SECOND_FACTOR', `"${name}" has no second factor`);

function logsInByPassword(entities: Entities, { kind, source }: IdentityRecord): boolean {
  return (
    kind === 'user' && (source === LOCAL_SOURCE || sourceRecords.in(entities).get(source)?.settings.type === 'ldap')
  );
}

function callingPerson(entities: Entities, caller: Caller): IdentityRecord {
  const person = callingIdentity(entities, caller);
  if (logsInByPassword(entities, person)) return person;
  throw conflict(
    'NO_PASSWORD',
    `"${person.name}" has no local or LDAP password; for an OIDC login, set up a second factor at the provider`,
  );
}

function showStatus({ config, replica: { entities } }: Core, person: IdentityRecord): SecondFactorStatus {
  const factor = secondFactors.in(entities).get(person.id);
  const available = logsInByPassword(entities, person);
  return {
    state: factor ? (factor.sealed ? 'enrolled' : 'withdrawn') : 'none',
    enrolledAt: factor?.sealed ? showTime(factor.createdAt) : null,
    available,
    required: available && needsSecondFactor(config, viewOf(entities), person),
  };
}

/** A secret that waits for confirmation travels sealed, so nothing is stored and any node can finish. */
function handles({ keyring, replica, clock }: Core) {
  // Once the person's factor has changed, earlier handles no longer open.
  const placeFor = ({ id }: IdentityRecord) =>
    `second factor of ${id}, after ${secondFactors.in(replica.entities).get(id)?.version}`;
  const stale = () => invalid('ENROLLMENT_EXPIRED', 'handle: has expired, was used or is not yours; begin again');
  function read(person: IdentityRecord, handle: string): { secret: string; expiresAt: number } {
    try {
      return JSON.parse(unseal(keyring.data, placeFor(person), handle).toString());
    } catch {
      throw stale();
    }
  }
  return {
    make: (person: IdentityRecord, secret: string, expiresAt: number) =>
      seal(keyring.data, placeFor(person), JSON.stringify({ secret, expiresAt })),
    open(person: IdentityRecord, handle: string): string {
      const { secret, expiresAt } = read(person, handle);
      if (expiresAt <= clock()) throw stale();
      return secret;
    },
  };
}

/**
 * The write rests on the password, so that the factor descends from it and from nothing else: a remedy for a leaked
 * password then ends a factor that the thief enrolled, and one for a lost laptop does not.
 */
function byPassword(actor: Actor, proved: Caller): CallerActor {
  const action = 'self:ManageSecondFactor';
  const recheck = (entities: Entities, now: number) => {
    if (actor.type === 'caller') actor.recheck(entities, now);
    authorize(entities, proved, { action }, now);
  };
  return { type: 'caller', caller: proved, action, recheck };
}

interface Confirmed {
  readonly secret: string;
  readonly step: number;
  /** The caller of the route, whose login goes on. */
  readonly caller: Caller;
  readonly proved: Caller;
}

function enroll(unit: UnitOfWork, { keyring }: Core, { secret, step, caller, proved }: Confirmed): string {
  const { id, name } = callingIdentity(unit.entities, caller);
  const replaced = unit.current(secondFactors, id) !== undefined;
  const version = randomUUID();
  const sealed = seal(keyring.data, placeOf({ id, version }), secret);
  const counts = { lastStep: step, failures: 0, pausedUntil: null };
  unit.put(secondFactors, { id, version, sealed, createdAt: unit.now }, counts);
  recordLineage(unit, { kind: SECOND_FACTOR, id: version, identityId: id, obtainedBy: proved.credential.obtainedBy });
  const login = loginBehind(unit.entities, caller.credential);
  if (login) unit.put(loginRecords, { ...login, secondFactorId: version, mustEnrollSecondFactor: false });
  unit.audit('self:EnrollSecondFactor', `identity:${name}`, { id: version, replaced });
  return version;
}

export function secondFactorRoutes(core: Core, checks: PasswordChecks): Route[] {
  const { config, replica, write, clock } = core;
  const pending = handles(core);
  return [
    route(api.getSecondFactor, {
      resource: onPerson,
      answer: ({ params }) => showStatus(core, identityNamed(replica.entities, params.name)),
    }),
    route(api.beginSecondFactor, {
      listeners: BOTH_LISTENERS,
      answer({ caller, now }) {
        const person = callingPerson(replica.entities, caller);
        const [secret, expiresAt] = [newSecret(), now + CONFIRM_WITHIN_MS];
        const handle = pending.make(person, secret, expiresAt);
        return { handle, secret, uri: uriOf(secret, person.name), expiresAt: showTime(expiresAt) };
      },
    }),
    route(api.confirmSecondFactor, {
      listeners: BOTH_LISTENERS,
      async answer({ actor, caller, body }) {
        const { handle, newCode, username, password, code } = body;
        const wanted = wantedBy(body);
        const secret = pending.open(callingPerson(replica.entities, caller), handle);
        // First, so that a slip here does not spend the code of the present factor.
        const step = stepOf(secret, newCode, clock());
        if (step === undefined) {
          throw invalid(
            'WRONG_NEW_CODE',
            "the code does not fit the new secret; check the entry and the phone's clock",
          );
        }
        const withPassword = await checks.proveOwnPassword(caller, { username, password }, 'password');
        const proved = await addSecondFactor(core, withPassword, { code });
        const passedFactorId = await write(byPassword(actor, proved), (unit) =>
          enroll(unit, core, { secret, step, caller, proved }),
        );
        if (!wanted.certificate) return OK;
        return {
          ...OK,
          login: await logIn(core, await addSecondFactor(core, withPassword, { passedFactorId }), wanted),
        };
      },
    }),
    route(api.removeSecondFactor, {
      async answer({ actor, caller, body: { code, ...claim } }) {
        const person = callingPerson(replica.entities, caller);
        if (!secondFactors.in(replica.entities).get(person.id)) throw noFactor(person.name);
        if (needsSecondFactor(config, viewOf(replica.entities), person)) {
          throw conflict(
            'SECOND_FACTOR_NEEDED',
            'your permissions require a second factor; replace it with `certgate second-factor enroll`',
          );
        }
        const proved = await addSecondFactor(core, await checks.proveOwnPassword(caller, claim, 'password'), { code });
        await write(byPassword(actor, proved), (unit) => {
          unit.remove(secondFactors, person.id);
          unit.audit('self:RemoveSecondFactor', `identity:${person.name}`);
        });
        return OK;
      },
    }),
    route(api.resetSecondFactor, {
      resource: onPerson,
      async answer({ actor, params, body: { reason } }) {
        await write(actor, (unit) => {
          const person = identityNamed(unit.entities, params.name);
          requireCanRemoveFactor(unit, person);
          if (!unit.current(secondFactors, person.id)) throw noFactor(person.name);
          unit.remove(secondFactors, person.id);
          // The phone that was lost may hold a login too.
          const ended = loginsOf(unit, person.id);
          for (const login of ended) endLogin(unit, login, 'superseded');
          unit.audit('iam:ResetSecondFactor', `identity:${person.name}`, { reason, loginsEnded: ended.length });
        });
        return OK;
      },
    }),
  ];
}
