/** A queue for each key, served in rotation, so that a key with many items mostly delays itself. */
export class RoundRobin<Key, Item> {
  /** The next key to be served comes first, and no queue is empty. Items are boxed so that one may be queued twice. */
  readonly #queues = new Map<Key, Set<{ readonly item: Item }>>();
  #size = 0;

  /** How many items wait, under all keys. */
  get size(): number {
    return this.#size;
  }

  sizeOf(key: Key): number {
    return this.#queues.get(key)?.size ?? 0;
  }

  /** Gives a function that removes the item, if it is still waiting. */
  push(key: Key, item: Item): () => void {
    const entry = { item };
    const queue = this.#queues.get(key) ?? new Set();
    this.#queues.set(key, queue.add(entry));
    this.#size++;
    return () => {
      if (!queue.delete(entry)) return;
      this.#size--;
      if (queue.size === 0) this.#queues.delete(key);
    };
  }

  /** Takes the oldest item of the next key, and sends that key to the back. */
  shift(): Item | undefined {
    for (const [key, queue] of this.#queues) {
      for (const entry of queue) {
        queue.delete(entry);
        this.#size--;
        this.#queues.delete(key);
        if (queue.size > 0) this.#queues.set(key, queue);
        return entry.item;
      }
    }
    return undefined;
  }
}
