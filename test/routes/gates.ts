import { ANYONE, EVERY_ROLE } from './roles.js';

const only = (...roles) => ['super_admin', ...roles];
const managers = only('identity_manager');
const readers = [...managers, 'viewer'];
const checkers = [...managers, 'storage_service'];

/**
 * Who may call the routes whose success their own capability's tests cover, written from the description of the roles.
 * The first pattern that fits decides. A third item is the body to send.
 */
export const GATES = [
  [/ \/(acme|sts|pki|\.well-known\/(jwks|authzen|est\/(?!.*simplereenroll)))/, ANYONE],
  [/ \/(v1\/(login|console)|admin\/(auth\/(login|refresh|logout)|sts\/assume-role-with))/, ANYONE],
  [
    /(simplereenroll|\/v1\/logout|\/v1\/machines|change-password|assume-role|\/v1\/api\/(sql|authz\/check-batch))$/,
    EVERY_ROLE,
  ],
  [/^GET \/admin\/(iam\/access-keys|sts\/sessions)$/, EVERY_ROLE],
  [/^POST \/admin\/iam\/access-keys$/, managers, { username: 'none' }],
  [/^(POST|PATCH|DELETE) \/admin\/(iam\/(users\/\{username\}\/)?access-keys|sts\/sessions)/, managers, {}],
  [/ \/(access\/v1|v1\/(feed|forward-auth|access\/(standing|check-signature|signer|permissions)))/, checkers],
  [/(\/access|\/explain|simulate-policy)$/, [...readers, 'auditor']],
  [/ \/v1\/decisions/, [...managers, 'auditor']],
  [/verify-archive$/, only('auditor')],
  [/^GET \/admin\/iam\/(users|groups)/, [...readers, 'usergroup_admin']],
  [/(user-(to|from)-group|users\/\{username\}\/groups)$/, [...managers, 'usergroup_admin']],
  [/^GET \/(admin\/iam|v1\/acme-bindings)|validate-policy$/, readers],
  [/ \/(admin\/iam|v1\/acme-bindings)/, managers],
  [/\/sync$|\/republish$/, only('operator')],
  [/^GET \/v1\/(authorities|node-names)/, only('operator', 'viewer')],
  [/^GET \/v1\/(sources|catalogs)/, only('viewer')],
  [/ \/v1\/(sources|catalogs|authorities|node-names|crls|token-keys|backup|webhooks|audit\/(export|archive))/, only()],
];
