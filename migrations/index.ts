import type { Migration } from 'kysely';
import * as core from './001-core.js';
import * as rotation from './002-rotation.js';
import * as acme from './003-acme.js';
import * as logins from './004-logins.js';
import * as sources from './005-sources.js';
import * as policies from './006-policies.js';
import * as accessKeys from './007-access-keys.js';
import * as catalogs from './008-catalogs.js';
import * as decisions from './009-decisions.js';
import * as operations from './010-operations.js';
import * as lineage from './011-lineage.js';
import * as sourceChecks from './012-source-checks.js';
import * as secondFactors from './013-second-factors.js';
import * as deletedVolumes from './014-deleted-volumes.js';
import * as renewalInformation from './015-renewal-information.js';
import * as descriptions from './016-descriptions.js';
import * as fence from './017-fence.js';
import * as dataKey from './018-data-key.js';
import * as accessRequests from './019-access-requests.js';
import * as webhooks from './020-webhooks.js';
import * as accessUses from './021-access-uses.js';
import * as configObjects from './022-config-objects.js';
import * as ipAddresses from './023-ip-addresses.js';
import * as guards from './024-guards.js';

/** Forward only, in the order of their names. A released migration is never edited. */
export const MIGRATIONS: Record<string, Migration> = {
  '001-core': core,
  '002-rotation': rotation,
  '003-acme': acme,
  '004-logins': logins,
  '005-sources': sources,
  '006-policies': policies,
  '007-access-keys': accessKeys,
  '008-catalogs': catalogs,
  '009-decisions': decisions,
  '010-operations': operations,
  '011-lineage': lineage,
  '012-source-checks': sourceChecks,
  '013-second-factors': secondFactors,
  '014-deleted-volumes': deletedVolumes,
  '015-renewal-information': renewalInformation,
  '016-descriptions': descriptions,
  '017-fence': fence,
  '018-data-key': dataKey,
  '019-access-requests': accessRequests,
  '020-webhooks': webhooks,
  '021-access-uses': accessUses,
  '022-config-objects': configObjects,
  '023-ip-addresses': ipAddresses,
  '024-guards': guards,
};
