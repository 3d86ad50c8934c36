/** A credential, working or ended, and what it was obtained with. */
export interface LineageNode {
  readonly id: string;
  readonly kind: string;
  readonly identityId: string;
  /** The identity that made the call which yielded it. Null if certgate did, or if that was not recorded. */
  readonly makerId: string | null;
  /** The credentials that this call rested on. */
  readonly parentIds: readonly string[];
  /** The other identities that had a hand in it or in any ancestor. */
  readonly obtainedBy: readonly string[];
  readonly createdAt: number;
  /** Set if it was stored before lineage was recorded. It was then made between `createdAt` and this time. */
  readonly assumedUntil: number | null;
}

export interface Walk {
  /** Leaves a credential out, and with it whatever descends from the roots through it alone. */
  readonly spare?: ((node: LineageNode) => boolean) | undefined;
  /** Follows only what was recorded, instead of assuming the worst of credentials that have no record. */
  readonly recordedOnly?: boolean | undefined;
}

/** The latest time at which a credential can have been made. */
export const madeBy = (node: LineageNode): number => node.assumedUntil ?? node.createdAt;

/** Whether this identity obtained the credential for another by a call of its own, or may have. */
export function obtainedForAnother(node: LineageNode, identityId: string): boolean {
  if (node.identityId === identityId) return false;
  return node.assumedUntil === null ? node.makerId === identityId : node.obtainedBy.includes(identityId);
}

function indexBy(nodes: readonly LineageNode[], keysOf: (node: LineageNode) => readonly string[]) {
  const index = new Map<string, LineageNode[]>();
  for (const node of nodes) {
    for (const key of keysOf(node)) {
      const listed = index.get(key);
      if (listed) listed.push(node);
      else index.set(key, [node]);
    }
  }
  return index;
}

/**
 * Gives a function for the children that a credential without a record may have: all others without one that its
 * identity obtained later. Each is given once for each identity, which keeps a walk linear.
 */
function assumedChildren(nodes: readonly LineageNode[]): (parent: LineageNode) => LineageNode[] {
  const oldestFirst = nodes.filter((node) => node.assumedUntil !== null).sort((a, b) => madeBy(a) - madeBy(b));
  const byObtainer = indexBy(oldestFirst, (node) => [node.identityId, ...node.obtainedBy]);
  return (parent) => {
    if (parent.assumedUntil === null) return [];
    const candidates = byObtainer.get(parent.identityId) ?? [];
    return candidates.splice(candidates.findLastIndex((node) => madeBy(node) < parent.createdAt) + 1);
  };
}

/** The roots and all that was obtained with them, directly or through other credentials. Every remedy rests on this. */
export function descendantsOf(
  nodes: readonly LineageNode[],
  roots: readonly LineageNode[],
  { spare, recordedOnly }: Walk = {},
): LineageNode[] {
  const recorded = indexBy(nodes, (node) => node.parentIds);
  const assumed = recordedOnly ? () => [] : assumedChildren(nodes);
  const reached = new Set(roots.filter((root) => !spare?.(root)));
  // A Set's iterator also visits what is added meanwhile.
  for (const parent of reached) {
    for (const child of [...(recorded.get(parent.id) ?? []), ...assumed(parent)]) {
      if (!spare?.(child)) reached.add(child);
    }
  }
  return [...reached];
}
