import { guards } from '../../../src/core/guards/table.js';
import { GuardWait } from '../../../src/core/guards/wait.js';
import { createChanges } from '../../../src/features/authz/feed/changes.js';
import { showPosition, toChange } from '../../../src/features/authz/feed/records.js';
import { createRenewals } from '../../../src/features/authz/feed/renewals.js';
import { INPUT_TABLES } from '../../../src/policy/decide/volume-inputs.js';
import { Replica } from './database.js';
import { Process } from './world.js';

export const LONGEST_LEASE_MS = 600;
const DATABASE_TIMEOUT_MS = 400;
const SERVICE = 'the-service';

let lastGuardId = 0;

/** A node, with the real code for reports, renewals, waits and drops. `flaws` takes parts of the protocol out. */
export class Node extends Process {
  ready = false;
  /** While set it still reads, but cannot store reports. */
  cannotRecord = false;

  constructor({ world, network, database, flaws, seen }) {
    super(world);
    Object.assign(this, { flaws, seen });
    this.ask = (statement) => network.call(this, database, DATABASE_TIMEOUT_MS, () => statement(database));
    this.replica = new Replica(this.ask);
    const { replica, clock } = this;
    const store = {
      record: (reports) => this.ask((db) => (this.cannotRecord ? [] : db.record(reports))),
      read: () => this.ask((db) => db.read()),
      drop: (ids, revision) => this.#write((db) => (seen.drops += db.drop(ids, revision))),
      noteDelay: async () => {},
    };
    this.guardWait = new GuardWait({ replica, store, clock, maxGuardLeaseMs: LONGEST_LEASE_MS, onError() {} });
    void this.#start();
  }

  async #start() {
    const { replica, clock, guardWait } = this;
    const follow = () => replica.current().catch(() => {});
    while (replica.position.revision < 0) await follow();
    const changes = createChanges({ replica, clock, commitsAfter: (at) => this.ask((db) => db.commitsAfter(at)) });
    this.renew = createRenewals({ replica, guardWait, changes, clock });
    this.ready = true;
    const keepFollowing = () => clock.after(250, () => follow().then(keepFollowing));
    keepFollowing();
  }

  /** As the pipeline does, it passes the barrier first. */
  async serve(route, input) {
    if (!this.ready) throw new Error('the node is starting');
    await this.replica.current();
    return this[route](input);
  }

  async #write(operation) {
    const [result, log] = await this.ask((db) => [operation(db), [...db.log]]);
    this.replica.moveAlong(log);
    return result;
  }

  /** A call that comes late, after its caller has gone on to a later turn, changes nothing. */
  async setState({ id, state, turn }) {
    const changed = await this.#write((db) => {
      const identity = db.entities.identities.get(id);
      if (identity.createdAt >= turn) return false;
      db.commit([['identities', id, { ...identity, state, createdAt: turn }]]);
      return true;
    });
    if (state === 'ACTIVE') return;
    if (!changed) this.seen.repeatedCalls++;
    if (this.flaws.noWait || (this.flaws.noWaitForRepeats && !changed)) return;
    const startedAt = this.world.now;
    await this.guardWait.inForce();
    if (!this.wasPaused) this.seen.longestWaitMs = Math.max(this.seen.longestWaitMs, this.world.now - startedAt);
  }

  snapshot() {
    const { entities, position } = this.replica;
    const changes = INPUT_TABLES.flatMap((table) =>
      [...entities[table].values()].map((record) => toChange(table, record.id, record)),
    );
    const head = { position: showPosition(position), records: changes.length };
    return `${JSON.stringify(head)}\n${JSON.stringify(changes)}\n`;
  }

  registerGuard({ instance, host, leaseMs }) {
    return this.#write((db) => {
      const earlier = [...guards.in(db.entities).values()].find((guard) => guard.instance === instance);
      if (earlier) return earlier;
      const guard = {
        id: `guard-${++lastGuardId}`,
        identityId: SERVICE,
        instance,
        host,
        leaseMs,
        since: db.head.revision,
      };
      db.commit([['guards', guard.id, guard]]);
      return guard;
    });
  }

  async reportPosition(report) {
    const reply = await this.renew(report, { identityId: SERVICE, arrivedAt: this.world.now, requireWelcome() {} });
    return structuredClone(this.flaws.leaseBeforeRecord ? { ...reply, recorded: Number.POSITIVE_INFINITY } : reply);
  }

  unregisterGuard({ guard }) {
    return this.#write((db) => db.guard(guard) && db.commit([['guards', guard, null]]));
  }
}
