import { API_ACTIONS, type ApiAction } from './actions.js';
import type { RoleRecord } from './records.js';

export const SUPER_ADMIN = 'super_admin';
export const DEFAULT_ROLE = 'member';

const READ_VOLUMES: ApiAction[] = [
  'storage:ListVolumes',
  'storage:GetVolume',
  'storage:ListVolumeGroups',
  'storage:GetVolumeGroup',
];

const VOLUME_MANAGER: ApiAction[] = [
  ...READ_VOLUMES,
  'storage:CreateVolume',
  'storage:UpdateVolume',
  'storage:DeleteVolume',
  'storage:CreateVolumeGroup',
  'storage:UpdateVolumeGroup',
  'storage:DeleteVolumeGroup',
];

const READ_PEOPLE: ApiAction[] = ['iam:ListIdentities', 'iam:GetIdentity', 'iam:ListGroups', 'iam:GetGroup'];
const USERGROUP_ADMIN: ApiAction[] = [...READ_PEOPLE, 'iam:AddGroupMember', 'iam:RemoveGroupMember'];

const READ_ACCESS: ApiAction[] = [
  'iam:ListEnrollmentTokens',
  'iam:ListCertificates',
  'iam:ListAcmeBindings',
  'iam:ListAccessKeys',
  'iam:ListRoles',
  'iam:GetRole',
  'iam:ListAccessPolicies',
  'iam:GetAccessPolicy',
  'iam:ListPolicies',
  'iam:GetPolicy',
  'authz:ReviewAccess',
];

/** The custom role that set-up makes. */
export const STORAGE_SERVICE: RoleRecord = { id: 'storage_service', actions: ['authz:Check', 'authz:FollowChanges'] };

const ACTIONS_BY_ROLE: Record<string, readonly ApiAction[]> = {
  [SUPER_ADMIN]: API_ACTIONS,
  storage_admin: [
    ...VOLUME_MANAGER,
    'storage:MoveVolume',
    'storage:GetSettings',
    'storage:UpdateSettings',
    'system:GetStatus',
  ],
  volume_manager: VOLUME_MANAGER,
  identity_manager: [
    ...USERGROUP_ADMIN,
    ...READ_ACCESS,
    ...READ_VOLUMES,
    ...STORAGE_SERVICE.actions,
    'iam:CreateIdentity',
    'iam:UpdateIdentity',
    'iam:ApproveIdentity',
    'iam:RejectIdentity',
    'iam:SuspendIdentity',
    'iam:ResumeIdentity',
    'iam:RevokeIdentity',
    'iam:CreateEnrollmentToken',
    'iam:DeleteEnrollmentToken',
    'iam:IssueCertificate',
    'iam:RevokeCertificate',
    'iam:CreateAcmeBinding',
    'iam:DeleteAcmeBinding',
    'iam:SetPassword',
    'iam:CreateAccessKey',
    'iam:UpdateAccessKey',
    'iam:DeleteAccessKey',
    'iam:CreateGroup',
    'iam:DeleteGroup',
    'iam:CreateAccessPolicy',
    'iam:UpdateAccessPolicy',
    'iam:DeleteAccessPolicy',
    'iam:PutPolicy',
    'iam:DeletePolicy',
    'iam:AttachPolicy',
    'iam:DetachPolicy',
    'authz:ListDecisions',
  ],
  operator: [
    'system:GetStatus',
    'system:GetMetrics',
    'iam:ListCertificates',
    'ca:ListAuthorities',
    'ca:RepublishCrls',
    'iam:SyncSource',
  ],
  auditor: ['audit:ListRecords', 'audit:Verify', 'system:GetStatus', 'authz:ReviewAccess', 'authz:ListDecisions'],
  usergroup_admin: USERGROUP_ADMIN,
  viewer: [
    ...READ_PEOPLE,
    ...READ_ACCESS,
    ...READ_VOLUMES,
    'iam:ListSources',
    'iam:GetSource',
    'storage:GetSettings',
    'ca:ListAuthorities',
    'sql:ListCatalogs',
    'system:GetStatus',
    'system:GetMetrics',
  ],
  [DEFAULT_ROLE]: [],
};

export const BUILT_IN_ROLES: ReadonlyMap<string, RoleRecord> = new Map(
  Object.entries(ACTIONS_BY_ROLE).map(([id, actions]) => [id, { id, actions }]),
);
