import type { Warning } from '../../../api/status.js';
import { DAY_MS } from '../../../api/time.js';
import { RECOMMENDED_ITERATIONS } from '../../../core/config/settings/logins.js';
import type { Capability, Core, Job } from '../../../core/plugin/core.js';
import { bearerScheme } from './access-tokens.js';
import { loginRoutes, logoutRoutes, machineRoute, tokenKeyRoutes } from './auth-routes.js';
import { basicScheme } from './basic-scheme.js';
import { consoleRoutes } from './console-routes.js';
import { deviceRoutes } from './device-routes.js';
import { giveFirstPassword, giveRandomPassword } from './first-password.js';
import { endLoginsOfRevoked, loginKind } from './logins.js';
import { createPasswordChecks } from './password-checks.js';
import { dropPasswordsOfTheGone, passwordKind } from './passwords.js';
import { backchannelLogoutRoute } from './provider-sessions.js';
import { secondFactorRoutes } from './second-factor-routes.js';
import { dropWithdrawnFactor, secondFactorKind } from './second-factors.js';
import { loginRecords, passwords, secondFactors, tokenKeys } from './tables.js';
import { rotateTokenKey } from './token-keys.js';
import { userRoutes } from './user-routes.js';

/** Long after every node has dropped them from memory. */
const ENDED_LOGINS_KEPT_MS = DAY_MS;

function purgeJob({ db, clock }: Core): Job {
  return {
    name: 'delete old logins',
    everyMs: 600_000,
    exclusive: true,
    async run() {
      const now = clock();
      await db.deleteFrom('unfinishedLogins').where('expiresAt', '<', new Date(now)).execute();
      const longAgo = new Date(now - ENDED_LOGINS_KEPT_MS);
      await db.deleteFrom('logins').where('keepUntil', '<', longAgo).execute();
    },
  };
}

function costWarnings({ config: { passwordIterations } }: Core): Warning[] {
  if (passwordIterations >= RECOMMENDED_ITERATIONS) return [];
  const detail = `passwords are hashed with ${passwordIterations} iterations; ${RECOMMENDED_ITERATIONS} are recommended`;
  return [{ code: 'WEAK_PASSWORD_HASHING', detail }];
}

export const logins: Capability = {
  replicatedTables: [passwords, secondFactors, loginRecords, tokenKeys],
  async seed(unit, context) {
    rotateTokenKey(unit, context.config, context.keyring, false);
    await giveFirstPassword(unit, context);
  },
  async recover(unit, context) {
    dropWithdrawnFactor(unit, context);
    await giveRandomPassword(unit, context);
  },
  open(core) {
    const checks = createPasswordChecks(core);
    const bearer = bearerScheme(core);
    return {
      routes: [
        ...loginRoutes(core, checks),
        ...deviceRoutes(core),
        ...logoutRoutes(core, bearer),
        ...tokenKeyRoutes(core),
        ...userRoutes(core, checks),
        ...secondFactorRoutes(core, checks),
        machineRoute(core),
        backchannelLogoutRoute(core),
        ...(core.config.mtlsOnly ? [] : consoleRoutes(core, checks)),
      ],
      schemes: [bearer, basicScheme(checks)],
      credentials: [passwordKind, secondFactorKind, loginKind],
      rules: [dropPasswordsOfTheGone, endLoginsOfRevoked],
      jobs: [purgeJob(core)],
      warnings: () => costWarnings(core),
    };
  },
};
