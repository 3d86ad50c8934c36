import { loadConfig } from '../../core/config/load.js';
import { dataFiles } from '../../core/data-dir/files.js';
import { openNode } from '../../server/node.js';
import { confirmClock } from '../../server/setup/confirm-clock.js';
import { say } from '../output.js';
import type { Session } from '../session.js';

export async function confirm(session: Session, flags: Record<string, unknown>): Promise<void> {
  const config = loadConfig(flags);
  const node = await openNode(config, 'borrow');
  const confirmation = await confirmClock(node.core, flags.revokeFuture === true).finally(node.stop);
  session.show(confirmation, ({ time, futureAuthorities, futureCertificates, revoked, newRoot }) => {
    const future = [
      ...futureAuthorities.map((id) => `The CA ${id}`),
      ...futureCertificates.map((serial) => `The certificate ${serial}`),
    ];
    say(
      `Recorded that it is ${time}.`,
      ...future.map((what) => `${what} is not valid yet${revoked ? ', and has been revoked' : ''}.`),
    );
    if (future.length > 0 && !revoked) say('If you are sure of that time, run this again with --revoke-future.');
    if (newRoot) say(`There is a new root. Give ${dataFiles(config).trustBundle} to every client.`);
    say("If the admin's certificate does not work now, run `certgate admin recover` with the same flags.");
  });
}
