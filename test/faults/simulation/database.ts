import { ENTITY_TABLES } from '../../../src/core/db/entity-tables.js';
import { guards } from '../../../src/core/guards/table.js';
import { Entities } from '../../../src/policy/model/entities.js';
import { Process } from './world.js';

const TABLES = new Map([...Object.values(ENTITY_TABLES), guards].map((table) => [table.name, table]));

const positionOf = ({ revision, commitId }) => ({ revision, commitId });

function apply(entities, { changes }, watch = (_table, _before, _after) => {}) {
  for (const [table, id, record] of structuredClone(changes)) {
    const rows = TABLES.get(table).in(entities);
    const before = rows.get(id);
    if (record) rows.put(record);
    else rows.delete(id);
    watch(table, before, record ?? undefined);
  }
}

let lastCommitId = 0;

/** PostgreSQL with a synchronous standby: each statement is atomic, and what it has acknowledged stays. */
export class Database extends Process {
  log = [];
  entities = new Entities();
  /** The column that guards' reports are stored in. */
  reported = new Map();

  get head() {
    return positionOf(this.log.at(-1));
  }

  commit(changes) {
    const commitId = `00000000-0000-0000-0000-${String(++lastCommitId).padStart(12, '0')}`;
    this.log.push({ revision: this.log.length + 1, commitId, changes });
    apply(this.entities, this.log.at(-1));
  }

  has = ({ revision, commitId }) => this.log[revision - 1]?.commitId === commitId;
  commitsAfter = (position) => (this.has(position) ? this.log.slice(position.revision) : undefined);
  guard = (id) => guards.in(this.entities).get(id);

  record(reports) {
    const taken = reports.filter((report) => this.guard(report.id) && this.has(report));
    for (const { id, revision } of taken) this.reported.set(id, Math.max(this.reported.get(id) ?? 0, revision));
    return taken.map(({ id }) => ({ id, reported: this.reported.get(id) }));
  }

  read = () => [...guards.in(this.entities).values()].map(({ id }) => ({ id, reported: this.reported.get(id) ?? 0 }));

  /** Gives how many it dropped. */
  drop(ids, revision) {
    const behind = ids.filter((id) => this.guard(id) && (this.reported.get(id) ?? 0) < revision);
    if (behind.length > 0) this.commit(behind.map((id) => ['guards', id, null]));
    return behind.length;
  }
}

/** A node's replica, which is current after a round trip that began after the call. */
export class Replica {
  entities = new Entities();
  position = { revision: -1, commitId: '' };
  #watchers = [];
  #followers = [];

  constructor(ask) {
    this.ask = ask;
  }

  watch = ({ name }, watcher) => this.#watchers.push({ name, watcher });
  follow = (follower) => this.#followers.push(follower);
  current = async () => this.moveAlong(await this.ask((database) => [...database.log]));

  moveAlong(log) {
    if (this.position.revision < 0) {
      this.entities = new Entities();
      for (const commit of log) apply(this.entities, commit);
      this.#moved(log.at(-1), 'reloaded');
    }
    for (const commit of log.slice(this.position.revision)) {
      apply(this.entities, commit, (table, before, after) => {
        for (const { name, watcher } of this.#watchers) if (name === table) watcher(before, after);
      });
      this.#moved(commit, commit);
    }
  }

  #moved(position, how) {
    this.position = positionOf(position);
    for (const follower of this.#followers) follower(how);
  }
}
