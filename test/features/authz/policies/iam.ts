import { attachStatements } from '../../../support/documents.js';

export const IAM = '/admin/api/iam';

/** `status code`, or the status alone where there is no code. */
export const outcome = ({ status, body }) => (body?.code ? `${status} ${body.code}` : status);

/** The policy routes, as one caller. */
export function iamAs(who) {
  const link = (verb) => (policyName, holder) =>
    who.post(`${IAM}/${verb}-${holder.groupName ? 'group' : 'user'}-policy`, { policyName, ...holder });
  return {
    put: (name, ...Statement) => who.post(`${IAM}/policies`, { name, document: { Statement } }),
    attach: link('attach'),
    detach: link('detach'),
    rollBack: (name, version) => who.post(`${IAM}/policies/${name}/rollback`, { version }),
    remove: (name, query = '') => who.delete(`${IAM}/policies/${name}${query}`),
    join: (username, groupName) => who.post(`${IAM}/add-user-to-group`, { username, groupName }),
    leave: (username, groupName) => who.post(`${IAM}/remove-user-from-group`, { username, groupName }),
  };
}

/** Has the admin save a policy and attach it. */
export const give = ({ admin }, name, holder, ...statements) => attachStatements(admin, holder, statements, name);

export async function decisionOf(who, user, action, resource, context = undefined) {
  return (await who.ok.post('/v1/api/authz/check-batch', { checks: [{ user, action, resource, context }] })).results[0];
}
