import { loadConfig } from '../../core/config/load.js';
import { writeTrustBundle } from '../../core/data-dir/files.js';
import { trustBundle } from '../../features/pki/authority/chain.js';
import { replaceLostKeys } from '../../features/pki/authority/lost-keys.js';
import { openNode } from '../../server/node.js';
import type { Session } from '../session.js';

/** This acts on the database itself, since no node can start without a CA that signs. */
export async function replace(session: Session, flags: Record<string, unknown>): Promise<void> {
  const config = loadConfig(flags);
  const { core, stop } = await openNode(config, 'borrow');
  try {
    const { lost, issuing = null } = await replaceLostKeys(core, flags.force === true);
    writeTrustBundle(config, trustBundle(core.replica.entities, core.clock()));
    const gone = lost.length > 0 ? `The keys of ${lost.join(', ')} are given up.` : 'No key is lost.';
    const next = issuing
      ? ` The intermediate ${issuing} issues from now on. Bring ca.pem to every client and verifier.`
      : '';
    session.done({ lost, issuing }, gone + next);
  } finally {
    await stop();
  }
}
