import { sql } from 'kysely';
import { showTime } from '../../api/fields.js';
import { DAY_MS } from '../../api/time.js';
import { unavailable } from '../errors/refusal.js';
import { WITHOUT_STANDBY } from './session.js';
import type { Db } from './tables.js';

const RECORD_EVERY_MS = 60_000;

export const monotonicMs = (): number => process.uptime() * 1000;

export interface ClockSettings {
  readonly databaseUrl: string | undefined;
  readonly maxClockSkewSeconds: number;
  readonly maxClockGapDays: number;
}

export interface ClockDoubt {
  /** What this host's clock disagrees with: the database's clock, or the last time that was recorded there. */
  readonly against: 'database' | 'record';
  readonly detail: string;
}

/** Takes this host's present time as right, however far it is from the last that was recorded. */
export async function recordTime(db: Db): Promise<void> {
  await sql`update recorded_time set time = ${new Date()}`.execute(db);
}

/**
 * Judges this host's clock by two others. One is the database's. The other is the last time that a node recorded there,
 * which shows an error that host and database share, as they do when the database is the embedded one.
 */
export class ClockWatch {
  /** The embedded database has not. */
  readonly #hasOwnClock: boolean;
  readonly #maxSkewMs: number;
  readonly #maxGapMs: number;
  // Bounds on the database's time less the monotonic clock's, so that a jump of this host's clock shows at once.
  #earliest = Number.NEGATIVE_INFINITY;
  #latest = Number.POSITIVE_INFINITY;
  #recorded: number | undefined;

  constructor({ databaseUrl, maxClockSkewSeconds, maxClockGapDays }: ClockSettings) {
    this.#hasOwnClock = databaseUrl !== undefined;
    this.#maxSkewMs = maxClockSkewSeconds * 1000;
    this.#maxGapMs = maxClockGapDays * DAY_MS;
  }

  async read(db: Db): Promise<void> {
    const askedAt = monotonicMs();
    const { rows } = await sql<{ now: Date; recorded: Date | null }>`
      select clock_timestamp() as now, (select time from recorded_time) as recorded
    `.execute(db);
    for (const { now, recorded } of rows) {
      this.note(Number(now), askedAt);
      this.#recorded = Number(recorded ?? now);
    }
  }

  /** The database has just answered with its time, which was asked for at `askedAt` on the monotonic clock. */
  note(databaseTime: number, askedAt: number): void {
    if (!this.#hasOwnClock) return;
    this.#earliest = databaseTime - monotonicMs();
    this.#latest = databaseTime - askedAt;
  }

  /** Moves the recorded time along while the clocks agree. The statement looks again, as they may just have jumped. */
  async record(db: Db): Promise<void> {
    const now = Date.now();
    if (this.doubt() || Math.abs(now - (this.#recorded ?? 0)) < RECORD_EVERY_MS) return;
    await sql`
      update recorded_time set time = ${new Date(now)}
      where abs(extract(epoch from ${new Date(now)} - time)) * 1000 <= ${this.#maxGapMs} returning ${WITHOUT_STANDBY}
    `.execute(db);
  }

  /** For the operator who vouches for the clock. It holds until the next `read`. */
  disregardRecord(): void {
    this.#recorded = undefined;
  }

  /** How far this host's clock is ahead of the database's, at the least. Negative if it is behind. */
  skewMs(): number {
    const offset = Date.now() - monotonicMs();
    return Math.round(offset - Math.min(Math.max(offset, this.#earliest), this.#latest));
  }

  doubt(): ClockDoubt | undefined {
    const now = Date.now();
    const skewMs = this.skewMs();
    if (Math.abs(skewMs) > this.#maxSkewMs) {
      const detail = `the host's clock says ${showTime(now)} and the database's says ${showTime(now - skewMs)}`;
      return { against: 'database', detail: `${detail}; set the one that is wrong` };
    }
    if (this.#recorded === undefined || Math.abs(now - this.#recorded) <= this.#maxGapMs) return undefined;
    const detail =
      `the clock says ${showTime(now)}, but certgate last ran at ${showTime(this.#recorded)}; ` +
      "set the clock, or if it is right, run `certgate clock confirm` on a node's host";
    return { against: 'record', detail };
  }

  requireTrusted(): void {
    const doubt = this.doubt();
    if (doubt) throw unavailable('CLOCK_WRONG', doubt.detail);
  }

  /** The likeliest time: this host's, or in doubt that of the clock which is nearer to the record, or else the record. */
  now(): number {
    return Date.now() + this.correctionMs();
  }

  correctionMs(): number {
    if (!this.doubt()) return 0;
    const own = Date.now();
    const database = own - this.skewMs();
    const recorded = this.#recorded ?? database;
    const gap = (time: number) => Math.abs(time - recorded);
    const nearer = gap(own) < gap(database) ? own : database;
    return (gap(nearer) <= this.#maxGapMs ? nearer : recorded) - own;
  }
}
