import { createHmac, randomBytes, timingSafeEqual } from 'node:crypto';
import { LruMap } from 'toad-cache';
import { type Caller, SYSTEM } from '../../../core/callers/caller.js';
import { Refusal, unauthenticated } from '../../../core/errors/refusal.js';
import { networkOf } from '../../../core/plugin/address.js';
import type { Core } from '../../../core/plugin/core.js';
import type { UnitOfWork } from '../../../core/writes/unit-of-work.js';
import type { Entities } from '../../../policy/model/entities.js';
import { LOCAL_SOURCE } from '../../../policy/model/records.js';
import { callingIdentity } from '../../registry/identities/lookup.js';
import { sourceOfType } from '../sources/connectors.js';
import { accountNameIn } from '../sources/ldap/login-names.js';
import { askDirectory } from '../sources/password-proof.js';
import { proveWith } from '../sources/proof.js';
import { type FairQueue, fairQueue } from './fair-queue.js';
import { decoyHash, hashPassword, iterationsOf, matchesHash } from './hashing.js';
import { PASSWORD } from './passwords.js';
import { addSecondFactor, onlyWithoutSecondFactor } from './second-factors.js';
import { type PasswordRecord, passwords } from './tables.js';
import { createThrottle } from './throttle.js';

const REMEMBER_MS = 300_000;
const CONNECTIONS_PER_DIRECTORY = 32;

export interface Claim {
  readonly username: string;
  readonly password: string;
  readonly source?: string | undefined;
}

interface OwnClaim {
  /** The identity's name unless given. */
  readonly username?: string | undefined;
  readonly password: string;
}

/** Each gives the person whom the password proves, in whatever state, or refuses. All share one throttle. */
export interface PasswordChecks {
  /** For a login, with any source that takes passwords. It also takes the code of the person's second factor. */
  prove(claim: Claim & { readonly code?: string | undefined }, address: string | null): Promise<Caller>;
  /**
   * For a caller who gives their password again, in the field of that name. It proves nothing until it has been through
   * `addSecondFactor`.
   */
  proveOwnPassword(caller: Caller, claim: OwnClaim, field: string): Promise<Caller>;
  /** For a local password that comes with every request, and so is not hashed every time. */
  proveOften(claim: Claim, address: string | null): Promise<Caller>;
}

const wrongPassword = () => unauthenticated('INVALID_CREDENTIALS', 'wrong user name or password');

function callerOf({ id, version, obtainedBy, mustChange }: PasswordRecord, address: string | null): Caller {
  const verify = (entities: Entities) => {
    if (passwords.in(entities).get(id)?.version !== version) throw wrongPassword();
  };
  return {
    identityId: id,
    address,
    credential: { type: PASSWORD, id: version, obtainedBy, renewable: false, mustChangePassword: mustChange, verify },
  };
}

export function createPasswordChecks(core: Core): PasswordChecks {
  const { config, replica, write, clock, log } = core;
  const throttle = createThrottle(clock);
  const directories = new Map<string, FairQueue>();
  const remembered = new LruMap<{ digest: Buffer; until: number }>(20_000);
  const pepper = randomBytes(32);

  function passwordOf(username: string): PasswordRecord | undefined {
    const { entities } = replica;
    const record = passwords.in(entities).get(entities.identityNamed(username)?.id ?? '');
    return record?.devOnly && !config.dev ? undefined : record;
  }

  async function strengthen({ id, hash: weak }: PasswordRecord, password: string, network: string): Promise<void> {
    const hash = await hashPassword(password, config.passwordIterations, network);
    const store = (unit: UnitOfWork) => {
      const record = unit.current(passwords, id);
      if (record?.hash !== weak) return;
      unit.put(passwords, { ...record, hash });
      unit.audit('system:RehashPassword', `identity:${unit.entities.identities.get(id)?.name}`);
    };
    await write(SYSTEM, store);
  }

  async function checkLocal({ username, password }: Claim, network: string): Promise<PasswordRecord> {
    const record = passwordOf(username);
    const right = await matchesHash(password, record?.hash ?? decoyHash(config.passwordIterations), network);
    if (!right || !record?.hash) throw wrongPassword();
    if (iterationsOf(record.hash) < config.passwordIterations) {
      await strengthen(record, password, network).catch((err) => log.warn({ err }, 'a hash was not strengthened'));
    }
    return record;
  }

  async function checkOften(claim: Claim, network: string): Promise<PasswordRecord> {
    const digest = createHmac('sha256', pepper).update(claim.password).digest();
    const known = passwordOf(claim.username);
    const last = known && remembered.get(known.version);
    if (last && clock() < last.until && timingSafeEqual(last.digest, digest)) return known;
    // A guess that then finds the queue full is not counted, so only one may ever be compared this cheaply.
    if (known) remembered.delete(known.version);
    const record = await checkLocal(claim, network);
    remembered.set(record.version, { digest, until: clock() + REMEMBER_MS });
    return record;
  }

  async function local(check: typeof checkLocal, claim: Claim, address: string | null): Promise<Caller> {
    const network = networkOf(address);
    const guess = { source: LOCAL_SOURCE, username: claim.username, network };
    const record = await throttle(guess, () => check(claim, network));
    core.lastUses.note(record.version, clock(), address);
    return callerOf(record, address);
  }

  async function ldap(name: string, { username, password }: Claim, address: string | null): Promise<Caller> {
    const source = sourceOfType(replica.entities, name, 'ldap');
    const network = networkOf(address);
    const queue = directories.get(name) ?? fairQueue(CONNECTIONS_PER_DIRECTORY);
    directories.set(name, queue);
    const bind = () => askDirectory(core, source, { username, password }, address);
    const guess = { source: name, username: accountNameIn(source.settings, username), network };
    const { answer, during } = await throttle(guess, () => queue(network, bind));
    return proveWith(core, source, { ...answer, during }, address);
  }

  const provePassword = ({ source = LOCAL_SOURCE, ...claim }: Claim, address: string | null) =>
    source === LOCAL_SOURCE ? local(checkLocal, claim, address) : ldap(source, claim, address);

  async function proveOwnPassword(caller: Caller, claim: OwnClaim, field: string): Promise<Caller> {
    const { id, name, source } = callingIdentity(replica.entities, caller);
    const { username = name, password } = claim;
    const wrong = () => unauthenticated('WRONG_PASSWORD', `${field}: is not the present password`);
    const proved = await provePassword({ source, username, password }, caller.address).catch((error: unknown) => {
      throw error instanceof Refusal && error.kind === 'unauthenticated' ? wrong() : error;
    });
    if (proved.identityId !== id) throw wrong();
    return proved;
  }

  return {
    prove: async ({ code, ...claim }, address) => addSecondFactor(core, await provePassword(claim, address), { code }),
    proveOwnPassword,
    proveOften: async (claim, address) => onlyWithoutSecondFactor(config, await local(checkOften, claim, address)),
  };
}
