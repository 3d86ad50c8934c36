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
  'self:RequestAccess': { deniable: true },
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

/** The actions that list things which a policy can name, each with the action that shows one item, if that is another. */
export const LIST_ACTIONS = {
  'iam:ListIdentities': ['iam:GetIdentity'],
  'iam:ListCertificates': [],
  'iam:ListEnrollmentTokens': [],
  'iam:ListAcmeBindings': [],
  'iam:ListAccessKeys': [],
  'iam:ListGroups': ['iam:GetGroup'],
  'iam:ListRoles': ['iam:GetRole'],
  'iam:ListAccessPolicies': ['iam:GetAccessPolicy'],
  'iam:ListPolicies': ['iam:GetPolicy'],
  'iam:ListSources': ['iam:GetSource'],
  'storage:ListVolumes': ['storage:GetVolume'],
  'storage:ListVolumeGroups': ['storage:GetVolumeGroup'],
  'sql:ListCatalogs': [],
  'authz:ListDecisions': [],
} as const satisfies Partial<Record<ApiAction, readonly ApiAction[]>>;

export type ListAction = keyof typeof LIST_ACTIONS;
