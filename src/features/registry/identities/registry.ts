import { randomUUID } from 'node:crypto';
import { identities } from '../../../core/db/entity-tables.js';
import { conflict, invalid, type Refusal } from '../../../core/errors/refusal.js';
import { type LabelPatch, patchLabels } from '../../../core/writes/labels.js';
import type { UnitOfWork } from '../../../core/writes/unit-of-work.js';
import type { Entities } from '../../../policy/model/entities.js';
import { type IdentityRecord, LOCAL_SOURCE } from '../../../policy/model/records.js';
import { DEFAULT_ROLE } from '../../../policy/model/roles.js';
import { unrevoked } from './lookup.js';

type Optional =
  | 'description'
  | 'source'
  | 'role'
  | 'attributes'
  | 'dnsNames'
  | 'ipAddresses'
  | 'fingerprint'
  | 'enrolledFrom'
  | 'sponsor'
  | 'vouchedUntil';

export type NewIdentity = Pick<IdentityRecord, 'name' | 'kind'> & { [K in Optional]?: IdentityRecord[K] | undefined };

export interface IdentityPatch {
  readonly description?: string | null | undefined;
  readonly role?: string | null | undefined;
  readonly attributes?: LabelPatch;
  readonly dnsNames?: readonly string[] | null | undefined;
  readonly ipAddresses?: readonly string[] | null | undefined;
}

function existingRole(entities: Entities, role: string): string {
  if (!entities.role(role)) throw invalid('ROLE_NOT_FOUND', `role: there is no role "${role}"`);
  return role;
}

function nameTaken({ name, source }: IdentityRecord): Refusal {
  const comingBack = ', or if it is the same machine, re-enrol it with `certgate enroll --reenroll` ("reenroll": true)';
  return conflict(
    'NAME_TAKEN',
    `the name "${name}" is taken; choose another${source === LOCAL_SOURCE ? comingBack : ''}`,
  );
}

export function nameRevoked(name: string): Refusal {
  return conflict(
    'NAME_REVOKED',
    `the name "${name}" was revoked. A manager takes it again with \`certgate identity create NAME --reuse-name\` ` +
      '("reuseName": true), and then the machine runs `certgate enroll --reenroll`',
  );
}

function takeName(unit: UnitOfWork, name: string, reuseName: boolean): void {
  const holder = unit.entities.identityNamed(name);
  if (!holder) return;
  if (holder.state !== 'REVOKED') throw nameTaken(holder);
  if (!reuseName) throw nameRevoked(name);
  unit.put(identities, { ...holder, superseded: true });
}

/** Stages an identity that waits for approval. `name` has passed the rules for names. */
export function createIdentity(unit: UnitOfWork, fields: NewIdentity, { reuseName = false } = {}): IdentityRecord {
  const { name, kind, source = LOCAL_SOURCE, dnsNames = [], fingerprint = null, enrolledFrom = null } = fields;
  const { sponsor = null, vouchedUntil = null } = fields;
  const role = existingRole(unit.entities, fields.role ?? DEFAULT_ROLE);
  const attributes = patchLabels({}, fields.attributes, 'attributes');
  takeName(unit, name, reuseName);
  const given = {
    description: fields.description || null,
    kind,
    source,
    role,
    attributes,
    dnsNames: [...new Set(dnsNames)],
    ipAddresses: [...new Set(fields.ipAddresses)],
    fingerprint,
    enrolledFrom,
    sponsor,
  };
  unit.audit('iam:CreateIdentity', `identity:${name}`, { ...given, reuseName });
  return unit.put(identities, {
    id: randomUUID(),
    name,
    ...given,
    state: 'PENDING_APPROVAL',
    holds: [],
    stateReason: null,
    stateChangedAt: unit.now,
    vouchedUntil,
    roleSetByHand: false,
    groupIds: [],
    sourceGroupIds: [],
    policyIds: [],
    superseded: false,
    createdAt: unit.now,
  });
}

export function updateIdentity(unit: UnitOfWork, identity: IdentityRecord, patch: IdentityPatch): IdentityRecord {
  const { role, description, attributes, dnsNames, ipAddresses } = patch;
  unit.audit('iam:UpdateIdentity', `identity:${identity.name}`, {
    role,
    description,
    attributes,
    dnsNames,
    ipAddresses,
  });
  return unit.put(identities, {
    ...unrevoked(identity),
    ...(role !== undefined && {
      role: existingRole(unit.entities, role ?? DEFAULT_ROLE),
      roleSetByHand: role !== null,
    }),
    ...(description !== undefined && { description: description || null }),
    ...(dnsNames !== undefined && { dnsNames: [...new Set(dnsNames)] }),
    ...(ipAddresses !== undefined && { ipAddresses: [...new Set(ipAddresses)] }),
    attributes: patchLabels(identity.attributes, attributes, 'attributes'),
  });
}
