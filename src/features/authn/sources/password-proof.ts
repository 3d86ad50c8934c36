import type { Core } from '../../../core/plugin/core.js';
import { ldapOf } from './connectors.js';
import type { During } from './order.js';
import { livingIdentity } from './people.js';
import { askSource } from './proof.js';
import { withdraw } from './reconcile.js';
import { requireUnchanged, writeAsSource } from './source-write.js';
import { linkId, links, type SourceOf } from './tables.js';

async function holdDisabled(
  core: Core,
  source: SourceOf<'ldap'>,
  externalId: string,
  during: During,
  address: string | null,
) {
  const id = linkId(source, externalId);
  await writeAsSource(core, { name: source.id, address, isLogin: true }, (unit) => {
    requireUnchanged(unit.entities, source);
    // Anyone can try a name, and must not get a write for each try.
    if (livingIdentity(unit.entities, unit.current(links, id))?.holds.includes('source')) return;
    withdraw(unit, id, during, 'disabled in the source');
  });
}

/** Has a directory check a password. Someone whom it shows as disabled is suspended, and the refusal stays what it was. */
export async function askDirectory(
  core: Core,
  source: SourceOf<'ldap'>,
  { username, password }: { username: string; password: string },
  address: string | null,
) {
  const from = core.clock();
  let disabled: string | undefined;
  const onDisabled = (externalId: string) => {
    disabled = externalId;
  };
  try {
    return await askSource(core, source, () => ldapOf(core, source).authenticate(username, password, onDisabled));
  } catch (error) {
    if (disabled === undefined) throw error;
    await holdDisabled(core, source, disabled, { from, to: core.clock() }, address).catch((err: unknown) =>
      core.log.warn({ source: source.id, err }, 'a disabled person was not suspended'),
    );
    throw error;
  }
}
