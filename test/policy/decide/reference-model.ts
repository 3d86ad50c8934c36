// What a volume check should answer, written to be plainly right: it scans lists, and shares no code with the product.

const list = (value) => [value].flat();

function like(pattern, text, flags = '') {
  return new RegExp(`^${pattern.replaceAll('*', '.*').replaceAll('?', '.')}$`, flags).test(text);
}

function covers(some, allBut, matches) {
  return some ? list(some).some(matches) : !list(allBut).some(matches);
}

/** True, false, or 'error'. */
function holds(condition, identity, groups, context) {
  if (!condition) return true;
  const [[operator, tests]] = Object.entries(condition);
  const [[key, wanted]] = Object.entries(tests);
  const known = { 'user.attr.team': identity.attributes.team, 'user.groups': groups.map(({ name }) => name) };
  const values = list((key in known ? known[key] : context[key]) ?? []);
  if (operator === 'StringEquals' || operator === 'ForAnyValue:StringEquals') return values.includes(wanted);
  if (operator === 'StringNotEquals') return !values.includes(wanted);
  if (operator === 'StringEqualsIfExists') return values.length === 0 || values.includes(wanted);
  if (operator !== 'NumericLessThan') throw new Error(`the model lacks ${operator}`);
  return values.some((value) => typeof value !== 'number') ? 'error' : values.some((value) => value < wanted);
}

/** Gives the reason, and the ids of all the rules that could be named for it. */
export function modelCheck(world, { subject, volume: volumeName, permission, context, session, now }) {
  const refuse = (reason, rules = []) => ({ reason, rules });
  const all = (table) => [...world[table].values()];

  const certificate = all('certificates').find(({ id, usage }) => id === subject.serial && usage === 'client');
  const identity = subject.serial
    ? world.identities.get(certificate?.identityId)
    : all('identities').find(
        ({ name, superseded }) => !superseded && name.toLowerCase() === subject.name.toLowerCase(),
      );
  if (!identity) return refuse(subject.serial ? 'CERTIFICATE_UNKNOWN' : 'IDENTITY_UNKNOWN');
  if (identity.state === 'PENDING_APPROVAL') return refuse('IDENTITY_PENDING');
  if (identity.state === 'REVOKED') return refuse('IDENTITY_REVOKED');
  if (identity.state === 'SUSPENDED' || now >= (identity.vouchedUntil ?? Infinity)) return refuse('IDENTITY_SUSPENDED');
  if (certificate) {
    const issuer = world.authorities.get(certificate.authorityId);
    if (certificate.revokedAt !== null || issuer.state === 'revoked') return refuse('CERTIFICATE_REVOKED');
    if (now > certificate.notAfter) return refuse('CERTIFICATE_EXPIRED');
  }

  const volume = all('volumes').find(({ name }) => name === volumeName);
  if (!volume) return refuse('VOLUME_UNKNOWN');
  if (world.settings.get('storage').readOnly && permission !== 'read') return refuse('READ_ONLY');

  const groups = all('groups').filter(({ id }) => identity.groupIds.includes(id));
  const holders = [identity, ...groups];
  const resource = `volume:${world.volumeGroups.get(volume.volumeGroupId).name}/${volume.name}`;
  const outcomes = (id, statements) =>
    statements
      .filter((s) => covers(s.Action, s.NotAction, (pattern) => like(pattern, `volume:${permission}`, 'i')))
      .filter((s) =>
        covers(s.Resource, s.NotResource, (pattern) => like(pattern.replace('${user.name}', identity.name), resource)),
      )
      .map((s) => ({ id, effect: { true: s.Effect, error: 'error' }[holds(s.Condition, identity, groups, context)] }));
  const attached = all('policies')
    .filter(({ id }) => holders.some(({ policyIds }) => policyIds.includes(id)))
    .flatMap(({ name, document }) => outcomes(name, document.Statement));
  const ofSession = outcomes('inline', session?.Statement ?? []);
  const having = (effect, found) => found.filter((one) => one.effect === effect).map(({ id }) => id);

  const [denying, failing] = ['Deny', 'error'].map((effect) => having(effect, [...attached, ...ofSession]));
  if (denying.length > 0) return refuse('EXPLICIT_DENY', denying);
  if (failing.length > 0) return refuse('EVALUATION_ERROR', failing);

  const grants = all('grants')
    .filter(({ subjectId }) => holders.some(({ id }) => id === subjectId))
    .filter(
      ({ scope, targetId }) =>
        targetId === { system: null, volumegroup: volume.volumeGroupId, volume: volume.id }[scope],
    )
    .filter(({ permissions, expiresAt }) => permissions.includes(permission) && now < (expiresAt ?? Infinity));
  const rules = [...grants.map(({ id }) => id), ...having('Allow', attached)];
  if (rules.length === 0 || (session && having('Allow', ofSession).length === 0)) return refuse('NO_GRANT');
  return { reason: 'GRANTED', rules };
}
