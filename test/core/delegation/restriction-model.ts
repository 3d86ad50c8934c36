import fc from 'fast-check';

// What a caller's policy means, written to be plainly right. It shares no code with the product.

const CASELESS = /^(identity|group):/;

function like(pattern, text, caseless) {
  return new RegExp(`^${pattern.replaceAll('*', '.*')}$`, caseless ? 'i' : '').test(text);
}

function covers({ Action, Resource }, action, resource) {
  const coversResource = (pattern) => like(pattern, resource, CASELESS.test(resource));
  return Action.some((pattern) => like(pattern, action, true)) && Resource.some(coversResource);
}

export function modelOf(roleActions, statements) {
  const any = (effect, action, resource) =>
    statements.some((statement) => statement.Effect === effect && covers(statement, action, resource));
  const denied = (action, resource) => any('Deny', action, resource);
  const allowed = (action, resource) =>
    !denied(action, resource) && (roleActions.includes(action) || any('Allow', action, resource));
  return { denied, allowed };
}

/** In names and patterns, `#` stands for the number of the run, so that runs can share a server. */
export const VOLUMES = {
  'open#': 'team#',
  'secret#': 'team#',
  'ledger#': 'finance#',
  'payroll#': 'finance#',
  'tmp#': 'scratch#',
};
export const VOLUME_GROUPS = ['team#', 'finance#', 'scratch#'];
export const IDENTITIES = { 'team#-a': 'crew#', 'team#-b': 'mixed#', 'prod#-db': 'mixed#', 'other#': 'crew#' };
export const GROUPS = ['crew#', 'mixed#', 'spare#'];
export const hostNameOf = (identity) => `${identity}.example`;

const oneOf = (values) => fc.constantFrom(...values);

const statement = (Effect, actions, resources) =>
  fc.record({ Effect: fc.constant(Effect), Action: oneOf(actions), Resource: oneOf(resources) });

const SOME_VOLUMES = [
  ['volume:team#/secret#'],
  ['volume:finance#/*'],
  ['volume:*/payroll#'],
  ['volume:finance#/*', 'volumegroup:finance#'],
];
const SOME_PEOPLE = [['identity:prod#-*'], ['identity:PROD#-*'], ['identity:other#'], ['group:mixed#']];

const scope = fc.oneof(
  statement(
    'Allow',
    [
      ['iam:*AccessPolic*', 'storage:List*', 'storage:Get*', 'authz:ReviewAccess'],
      ['storage:*', 'iam:*AccessPolic*'],
      ['iam:*AccessPolic*', 'storage:CreateVolume'],
    ],
    [['volumegroup:team#', 'volume:team#/*']],
  ),
  statement('Allow', [['iam:*Identit*', 'iam:*Certificate*', 'iam:*AccessKey*']], [['identity:team#-*']]),
);

const apiDeny = fc.oneof(
  statement(
    'Deny',
    [['iam:CreateAccessPolicy'], ['iam:*'], ['storage:*'], ['storage:GetVolume'], ['authz:*'], ['*']],
    SOME_VOLUMES,
  ),
  statement(
    'Deny',
    [['iam:*'], ['iam:GetIdentity'], ['iam:*AccessPolicy'], ['iam:*GroupMember'], ['authz:*'], ['*']],
    SOME_PEOPLE,
  ),
);

/** `wide` is a role with every action on identities, groups, grants and volumes. */
export const restrictions = fc.record({
  role: oneOf(['wide', 'wide', 'identity_manager', 'storage_admin', 'volume_manager', 'member']),
  scopes: fc.array(scope, { maxLength: 2 }),
  apiDenies: fc.array(apiDeny, { maxLength: 3 }),
  dataDenies: fc.array(statement('Deny', [['volume:Read'], ['volume:*']], SOME_VOLUMES), {
    minLength: 1,
    maxLength: 2,
  }),
  selfDenies: fc.array(statement('Deny', [['self:ManageAccessKeys'], ['self:*']], [['*']]), { maxLength: 1 }),
});

const volume = oneOf(Object.keys(VOLUMES));
const volumeGroup = oneOf(VOLUME_GROUPS);
const group = oneOf(GROUPS);
const identity = oneOf([...Object.keys(IDENTITIES), 'Prod#-DB', 'caller#']);
const dnsNames = fc.array(oneOf([...Object.keys(IDENTITIES), 'free#'].map(hostNameOf)), { minLength: 1, maxLength: 2 });
const place = fc.oneof(
  fc.record({ scope: fc.constant('volume'), target: volume }),
  fc.record({ scope: fc.constant('volumegroup'), target: volumeGroup }),
  fc.constant({ scope: 'system' }),
);
const subject = fc.oneof(fc.record({ identity }), fc.record({ group }));
const step = (kind, fields = {}) => fc.record({ kind: fc.constant(kind), ...fields });

export const steps = fc.array(
  fc.oneof(
    step('grant', { subject, place }),
    step('grant', { subject, place }),
    step('widenGrant', { pick: fc.nat() }),
    step('deleteGrant', { pick: fc.nat() }),
    step('move', { volume, volumeGroup }),
    // The caller has a grant on this group.
    step('move', { volume, volumeGroup: fc.constant('scratch#') }),
    step('makeAgain', { volume, volumeGroup: fc.constant('scratch#') }),
    step('deleteVolume', { volume }),
    step('createVolume', { volume, volumeGroup }),
    step('makeAgain', { volume, volumeGroup }),
    step('createIdentity', { name: oneOf(['team#-new', 'TEAM#-up', 'prod#-new', 'Prod#-web']), dnsNames }),
    step('setHostNames', { identity, dnsNames }),
    step('setHostNames', { identity: fc.constant('team#-a'), dnsNames }),
    step('suspend', { identity: oneOf([...Object.keys(IDENTITIES), 'Prod#-DB']) }),
    step('join', { identity, group }),
    step('leave', { identity, group }),
    step('deleteGroup', { group }),
    step('makeKey', { identity }),
    step('makeOwnKey'),
    step('detach', { policy: oneOf(['api#', 'self#']) }),
  ),
  { minLength: 20, maxLength: 30 },
);
