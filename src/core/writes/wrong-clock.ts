import type { Action } from '../../policy/model/actions.js';

/** What a node still does while its clock is in doubt: say so, be backed up, and take access away. */
const ALLOWED: ReadonlySet<Action | 'anonymous' | undefined> = new Set<Action>([
  'system:GetStatus',
  'system:Backup',
  'iam:SuspendIdentity',
  'iam:RevokeIdentity',
  'iam:RevokeCertificate',
  'iam:DeleteAccessKey',
  'iam:DeleteAccessPolicy',
  'iam:DeleteAcmeBinding',
  'iam:DeleteEnrollmentToken',
  'self:Logout',
]);

export const worksWithWrongClock = (action: Action | 'anonymous' | undefined): boolean => ALLOWED.has(action);
