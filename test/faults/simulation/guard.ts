import { Copy } from '../../../src/sdk/guard/copy.js';
import { Follower } from '../../../src/sdk/guard/follower.js';
import { SynchronousLeasing } from '../../../src/sdk/guard/leases.js';
import { LONGEST_LEASE_MS } from './node.js';
import { Process } from './world.js';

const TIMEOUT_MS = 150;

/** A storage service with the real synchronous guard, less its sockets. Its clock runs fast or slow. */
export class Guard extends Process {
  #closer = new AbortController();

  constructor({ world, network, nodes, flaws }) {
    super(world, flaws.slowClocks ? 0.5 : world.pick([0.901, 0.95, 1, 1.2]));
    let preferred = world.pick([...nodes.keys()]);
    const call = (route) => async (input, options) => {
      options?.onSend?.();
      const node = nodes[preferred];
      try {
        return await network.call(this, node, options?.timeoutMs ?? TIMEOUT_MS, () => node.serve(route, input));
      } catch (error) {
        preferred = (preferred + 1) % nodes.length;
        throw error;
      }
    };
    const client = {
      downloadInChunks: async (_path, onChunk) => onChunk(Buffer.from(await call('snapshot')(undefined, {}))),
      registerGuard: call('registerGuard'),
      reportPosition: call('reportPosition'),
      unregisterGuard: call('unregisterGuard'),
    };
    const { clock } = this;
    this.copy = new Copy({ clock });
    this.leasing = new SynchronousLeasing(client, this.copy, 'host', world.pick([300, LONGEST_LEASE_MS]));
    const follower = new Follower({
      client,
      clock,
      copy: this.copy,
      leasing: this.leasing,
      pauseMs: 0,
      timeoutMs: TIMEOUT_MS,
      trouble: { report() {}, clear() {} },
      closing: this.#closer.signal,
      changed() {},
    });
    follower.start().catch(() => {});
  }

  allows(hash) {
    return this.copy.decide({ hash }, { volume: 'data', permission: 'read', context: {} }).allowed;
  }

  /** It goes on being asked afterwards, as a service's open connections may do. */
  close() {
    this.run(() => {
      this.#closer.abort();
      void this.leasing.leave({});
    });
  }
}
