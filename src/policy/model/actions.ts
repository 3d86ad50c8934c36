/** The closed list of API operations. Roles and policy documents grant and deny these. */
export const API_ACTIONS = [
  'iam:ListIdentities',
  'iam:GetIdentity',
  'iam:CreateIdentity',
  'iam:UpdateIdentity',
  'iam:ApproveIdentity',
  'iam:RejectIdentity',
  'iam:SuspendIdentity',
  'iam:ResumeIdentity',
  'iam:RevokeIdentity',
  'iam:ListEnrollmentTokens',
  'iam:CreateEnrollmentToken',
  'iam:DeleteEnrollmentToken',
  'iam:ListCertificates',
  'iam:IssueCertificate',
  'iam:RevokeCertificate',
  'iam:ListAcmeBindings',
  'iam:CreateAcmeBinding',
  'iam:DeleteAcmeBinding',
  'iam:SetPassword',
  'iam:ListAccessKeys',
  'iam:CreateAccessKey',
  'iam:UpdateAccessKey',
  'iam:DeleteAccessKey',
  'iam:ListGroups',
  'iam:GetGroup',
  'iam:CreateGroup',
  'iam:DeleteGroup',
  'iam:AddGroupMember',
  'iam:RemoveGroupMember',
  'iam:ListRoles',
  'iam:GetRole',
  'iam:CreateRole',
  'iam:UpdateRole',
  'iam:DeleteRole',
  'iam:ListAccessPolicies',
  'iam:GetAccessPolicy',
  'iam:CreateAccessPolicy',
  'iam:UpdateAccessPolicy',
  'iam:DeleteAccessPolicy',
  'iam:ListPolicies',
  'iam:GetPolicy',
  'iam:PutPolicy',
  'iam:DeletePolicy',
  'iam:AttachPolicy',
  'iam:DetachPolicy',
  'iam:ListSources',
  'iam:GetSource',
  'iam:PutSource',
  'iam:DeleteSource',
  'iam:TestSource',
  'iam:SyncSource',
  'iam:RotateTokenKey',
  'sts:AssumeRole',
  'storage:ListVolumes',
  'storage:GetVolume',
  'storage:CreateVolume',
  'storage:UpdateVolume',
  'storage:MoveVolume',
  'storage:DeleteVolume',
  'storage:ListVolumeGroups',
  'storage:GetVolumeGroup',
  'storage:CreateVolumeGroup',
  'storage:UpdateVolumeGroup',
  'storage:DeleteVolumeGroup',
  'storage:GetSettings',
  'storage:UpdateSettings',
  'authz:Check',
  'authz:FollowChanges',
  'authz:ReviewAccess',
  'authz:ListDecisions',
  'audit:ListRecords',
  'audit:Verify',
  'audit:Archive',
  'ca:ListAuthorities',
  'ca:RotateAuthority',
  'ca:RepublishCrls',
  'sql:ListCatalogs',
  'sql:PutCatalog',
  'sql:DeleteCatalog',
  'system:GetStatus',
  'system:GetMetrics',
  'system:Backup',
] as const;

/** What every identity may do for itself, and whether a Deny in a policy document can take it away. */
export const SELF_ACTIONS = {
  'self:Read': { deniable: false },
  'self:CheckAccess': { deniable: false },
  'self:ChangePassword': { deniable: false },
  'self:ManageSecondFactor': { deniable: false },
  'self:Logout': { deniable: false },
  'self:RenewCertificate': { deniable: true },
  'self:ManageAccessKeys': { deniable: true },
  'self:GetSessionToken': { deniable: true },
  'self:RegisterMachine': { deniable: true },
  'self:Query': { deniable: true },
} as const;

export type ApiAction = (typeof API_ACTIONS)[number];
export type SelfAction = keyof typeof SELF_ACTIONS;
export type Action = ApiAction | SelfAction;

export function isSelfAction(action: string): action is SelfAction {
  return Object.hasOwn(SELF_ACTIONS, action);
}

const BY_LOWER_CASE = new Map(API_ACTIONS.map((action) => [action.toLowerCase(), action]));

/** Actions match without regard to case. */
export function findApiAction(text: string): ApiAction | undefined {
  return BY_LOWER_CASE.get(text.toLowerCase());
}

/**
 * The actions that list things which a policy can name. `of` is how the items' resources begin, and `readWith` has the
 * action that shows one of them, where that is another.
 */
export const LISTED_BY = {
  'iam:ListIdentities': { of: ['identity:'], readWith: ['iam:GetIdentity'] },
  'iam:ListCertificates': { of: ['identity:'], readWith: [] },
  'iam:ListEnrollmentTokens': { of: ['identity:'], readWith: [] },
  'iam:ListAcmeBindings': { of: ['identity:'], readWith: [] },
  'iam:ListAccessKeys': { of: ['identity:'], readWith: [] },
  'iam:ListGroups': { of: ['group:'], readWith: ['iam:GetGroup'] },
  'iam:ListRoles': { of: ['role:'], readWith: ['iam:GetRole'] },
  'iam:ListAccessPolicies': { of: ['volume:', 'volumegroup:'], readWith: ['iam:GetAccessPolicy'] },
  'iam:ListPolicies': { of: ['policy:'], readWith: ['iam:GetPolicy'] },
  'iam:ListSources': { of: ['source:'], readWith: ['iam:GetSource'] },
  'storage:ListVolumes': { of: ['volume:'], readWith: ['storage:GetVolume'] },
  'storage:ListVolumeGroups': { of: ['volumegroup:'], readWith: ['storage:GetVolumeGroup'] },
  'sql:ListCatalogs': { of: ['catalog:'], readWith: [] },
  'authz:ListDecisions': { of: ['volume:', 'identity:'], readWith: [] },
} as const satisfies Partial<Record<ApiAction, { of: readonly string[]; readWith: readonly ApiAction[] }>>;

export type ListAction = keyof typeof LISTED_BY;
