import type { Command } from 'commander';
import { accessCommands } from './access.js';
import { accessKeyCommands } from './access-keys.js';
import { accessRequestCommands } from './access-requests.js';
import { acmeCommands } from './acme.js';
import { agentCommands } from './agent.js';
import { applyCommands } from './apply.js';
import { auditCommands } from './audit.js';
import { authorityCommands } from './authorities.js';
import { certificateCommands } from './certificates.js';
import { completionCommands } from './completion.js';
import { credentialCommands } from './credentials.js';
import { enrollCommands } from './enroll.js';
import { gatewayCommands } from './gateway.js';
import { groupCommands } from './groups.js';
import { identityCommands } from './identities.js';
import { loginCommands } from './login.js';
import { operationCommands } from './operations.js';
import { policyCommands } from './policies.js';
import { profileCommands } from './profile.js';
import { reviewCommands } from './reviews.js';
import { roleCommands } from './roles.js';
import { secondFactorCommands } from './second-factor.js';
import { serverCommands } from './server.js';
import { sourceCommands } from './sources.js';
import { sqlCommands } from './sql.js';
import { stsCommands } from './sts.js';
import { tokenCommands } from './tokens.js';
import { volumeCommands } from './volumes.js';
import { webhookCommands } from './webhooks.js';

/** In the order of the help text. */
export const COMMANDS: readonly ((program: Command) => void)[] = [
  serverCommands,
  profileCommands,
  enrollCommands,
  tokenCommands,
  loginCommands,
  secondFactorCommands,
  identityCommands,
  groupCommands,
  roleCommands,
  certificateCommands,
  credentialCommands,
  agentCommands,
  gatewayCommands,
  volumeCommands,
  accessCommands,
  accessRequestCommands,
  reviewCommands,
  policyCommands,
  applyCommands,
  accessKeyCommands,
  stsCommands,
  sqlCommands,
  sourceCommands,
  authorityCommands,
  acmeCommands,
  auditCommands,
  webhookCommands,
  operationCommands,
  completionCommands,
];
