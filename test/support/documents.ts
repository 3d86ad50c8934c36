let made = 0;

/** Saves a policy of these statements, and attaches it to `{username}` or `{groupName}`. Gives its name. */
export async function attachStatements(admin, holder, statements, policyName = `policy-${++made}`) {
  await admin.ok.post('/admin/api/iam/policies', { name: policyName, document: { Statement: statements } });
  await admin.ok.post(`/admin/api/iam/attach-${holder.username ? 'user' : 'group'}-policy`, { ...holder, policyName });
  return policyName;
}
