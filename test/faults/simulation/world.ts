import { setImmediate } from 'node:timers/promises';
import { seeded } from '../traffic.js';

/** Virtual time, and the processes that live in it. One event runs at a time, with all the promises that it settles. */
export class World {
  now = 0;
  events = 0;
  #queue = [];

  constructor(seed) {
    // The generator's first values are small for a small seed.
    this.random = seeded(seed * 7919 + 104_729);
  }

  between = (least, most) => least + this.random() * (most - least);
  chance = (share) => this.random() < share;
  pick = (items) => items[Math.floor(this.random() * items.length)];

  after(ms, fire) {
    const event = { at: this.now + ms, fire };
    this.#queue.splice(this.#queue.findLastIndex(({ at }) => at <= event.at) + 1, 0, event);
    return () => {
      event.fire = undefined;
    };
  }

  sleep = (ms) => new Promise((resolve) => this.after(ms, resolve));

  async runUntil(end, afterEachEvent) {
    while (this.#queue[0]?.at <= end) {
      const { at, fire } = this.#queue.shift();
      if (!fire) continue;
      this.now = at;
      this.events++;
      fire();
      await setImmediate();
      afterEachEvent();
    }
    this.now = end;
  }
}

/** A process with a monotonic clock of its own, which runs at `rate` from an arbitrary start. */
export class Process {
  state = 'running';
  /** While set, no message reaches it or leaves it. */
  cutOff = false;
  #deferred = [];

  constructor(world, rate = 1) {
    this.world = world;
    const start = world.between(0, 1e6);
    this.clock = {
      now: () => start + world.now * rate,
      after: (ms, fire) => {
        let cancelled = false;
        const cancel = world.after(Math.ceil(ms) / rate, () => this.run(() => cancelled || fire()));
        return () => {
          cancelled = true;
          cancel();
        };
      },
    };
  }

  run(work) {
    if (this.state === 'running') work();
    else if (this.state === 'paused') this.#deferred.push(work);
  }

  /** Its clock goes on meanwhile. Afterwards its timers and messages come in any order. */
  pause(ms) {
    if (this.state !== 'running') return;
    this.state = 'paused';
    this.world.after(ms, () => {
      if (this.state !== 'paused') return;
      this.state = 'running';
      for (const work of this.#deferred.splice(0)) this.world.after(this.world.between(0, 1), () => this.run(work));
    });
  }

  kill() {
    this.state = 'dead';
  }
}

/** Messages are slow now and then, and some are lost, until `calm` is set. */
export class Network {
  calm = false;

  constructor(world) {
    this.world = world;
  }

  /** Has `to` run `work`, and gives its outcome to `from`. A request can still arrive after its sender has given up. */
  call(from, to, timeoutMs, work) {
    return new Promise((resolve, reject) => {
      const cancel = from.clock.after(timeoutMs, () => reject(new Error('no answer')));
      const answer = (settle) => (value) =>
        this.#send(to, from, () => {
          cancel();
          settle(value);
        });
      this.#send(from, to, () => Promise.resolve().then(work).then(answer(resolve), answer(reject)));
    });
  }

  #send(from, to, deliver) {
    const { world } = this;
    if (from.cutOff || to.cutOff || (!this.calm && world.chance(0.004))) return;
    const slow = !this.calm && world.chance(0.01);
    world.after(slow ? world.between(20, 500) : world.between(0.2, 8), () => to.run(deliver));
  }
}
