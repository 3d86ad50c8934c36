import { type Commit, type Position, samePosition } from '../../../core/db/change-log.js';

const KEPT_CHANGES = 10_000;

/** A node's latest commits, so that followers who keep up cost the database nothing beyond the barrier. */
export class Backlog {
  #base: Position;
  #commits: Commit[] = [];
  #changes = 0;

  constructor(base: Position) {
    this.#base = base;
  }

  add(commit: Commit): void {
    this.#commits.push(commit);
    this.#changes += commit.changes.length;
    while (this.#changes > KEPT_CHANGES) {
      const oldest = this.#commits.shift();
      if (!oldest) return;
      this.#base = { revision: oldest.revision, commitId: oldest.commitId };
      this.#changes -= oldest.changes.length;
    }
  }

  /** Undefined if the position is not one that these commits passed through. */
  after(position: Position): Commit[] | undefined {
    const passed = position.revision - this.#base.revision;
    const from = passed === 0 ? this.#base : this.#commits[passed - 1];
    return from && samePosition(from, position) ? this.#commits.slice(passed) : undefined;
  }
}
