import { rmSync } from 'node:fs';
import { join } from 'node:path';
import type { Config } from '../../../core/config/config.js';
import { writeDurably } from '../../../core/data-dir/files.js';
import { StartupError } from '../../../core/errors/refusal.js';
import type { AdminContext } from '../../../core/plugin/core.js';
import type { UnitOfWork } from '../../../core/writes/unit-of-work.js';
import { hashPassword, randomPassword } from './hashing.js';
import { passwordFault, setPassword } from './passwords.js';

const DEV_PASSWORD = 'admin';

export const adminPasswordFile = ({ dataDir }: Config) => join(dataDir, 'admin-password.txt');

async function give(
  unit: UnitOfWork,
  { config, admin }: AdminContext,
  password: string,
  devOnly = false,
): Promise<void> {
  const hash = await hashPassword(password, config.passwordIterations, 'system');
  setPassword(unit, admin, 'iam:SetPassword', { hash, mustChange: true, devOnly });
}

export async function giveRandomPassword(unit: UnitOfWork, context: AdminContext): Promise<void> {
  if (context.admin.kind !== 'user') return;
  const password = randomPassword();
  await give(unit, context, password);
  writeDurably(adminPasswordFile(context.config), `${password}\n`, 0o600);
}

export function giveFirstPassword(unit: UnitOfWork, context: AdminContext): Promise<void> {
  const { config, admin } = context;
  // An interrupted set-up may have left one.
  rmSync(adminPasswordFile(config), { force: true });
  if (config.dev) return give(unit, context, DEV_PASSWORD, true);
  if (config.adminPassword === undefined) return giveRandomPassword(unit, context);
  const fault = passwordFault(config, config.adminPassword, admin.name);
  if (fault) throw new StartupError(`CERTGATE_ADMIN_PASSWORD ${fault}.`);
  return give(unit, context, config.adminPassword);
}
