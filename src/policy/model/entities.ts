import { GrantTable } from './grant-table.js';
import { hostsOf } from './hosts.js';
import { foldName } from './names.js';
import type {
  AuthorityRecord,
  CertificateRecord,
  GroupRecord,
  IdentityRecord,
  PolicyRecord,
  RoleRecord,
  SettingsRecord,
  VolumeGroupRecord,
  VolumeRecord,
} from './records.js';
import { BUILT_IN_ROLES, DEFAULT_ROLE } from './roles.js';
import { createSharer } from './sharing.js';
import { Table } from './table.js';

/** The one key of the index `vouchedBy`, which has all whose access ends unless their source vouches again. */
export const ANY_SOURCE = '*';

/** Everything that a decision reads, indexed in memory. It holds no secret. */
export class Entities {
  readonly #shared = createSharer();
  readonly identities = new Table<
    IdentityRecord,
    'name',
    'formerName' | 'group' | 'policy' | 'role' | 'inactiveState' | 'waitingFrom' | 'hostName' | 'vouchedBy'
  >({
    unique: { name: (identity) => (identity.superseded ? undefined : foldName(identity.name)) },
    many: {
      formerName: (identity) => (identity.superseded ? [foldName(identity.name)] : []),
      group: (identity) => (identity.superseded ? [] : identity.groupIds),
      policy: (identity) => identity.policyIds,
      role: (identity) => (identity.role === DEFAULT_ROLE ? [] : [identity.role]),
      waitingFrom: (identity) => (identity.state === 'PENDING_APPROVAL' ? [identity.source] : []),
      // A guard's records have no host names.
      hostName: (identity) => (identity.state === 'REVOKED' ? [] : hostsOf(identity)),
      inactiveState: (identity) => (identity.state === 'ACTIVE' ? [] : [identity.state]),
      vouchedBy: (identity) => (identity.vouchedUntil === null ? [] : [ANY_SOURCE]),
    },
    packing: {},
    share: ({ holds, groupIds, sourceGroupIds, policyIds, attributes, dnsNames, ipAddresses }) =>
      this.#shared({ holds, groupIds, sourceGroupIds, policyIds, attributes, dnsNames, ipAddresses }),
  });
  readonly groups = new Table<GroupRecord, 'name', 'policy'>({
    unique: { name: (group) => foldName(group.name) },
    many: { policy: (group) => group.policyIds },
  });
  /** Custom roles only. */
  readonly roles = new Table<RoleRecord>();
  readonly policies = new Table<PolicyRecord, 'name'>({ unique: { name: (policy) => foldName(policy.name) } });
  readonly volumeGroups = new Table<VolumeGroupRecord, 'name'>({ unique: { name: (group) => group.name } });
  readonly volumes = new Table<VolumeRecord, 'name', 'volumeGroup'>({
    unique: { name: (volume) => volume.name },
    many: { volumeGroup: (volume) => [volume.volumeGroupId] },
    share: ({ labels, volumeGroupId }) => this.#shared({ labels, volumeGroupId }),
  });
  readonly grants = new GrantTable({
    share: ({ subjectId, targetId, permissions }) => ({
      subjectId: this.groups.sharedId(this.identities.sharedId(subjectId)),
      targetId: targetId && this.volumeGroups.sharedId(this.volumes.sharedId(targetId)),
      ...this.#shared({ permissions }),
    }),
  });
  readonly certificates = new Table<CertificateRecord, 'hash', 'identity' | 'revokedUnder'>({
    unique: { hash: (certificate) => certificate.hash },
    many: {
      identity: (certificate) => [certificate.identityId],
      revokedUnder: (certificate) => (certificate.revokedAt === null ? [] : [certificate.authorityId]),
    },
    packing: {},
    share: ({ identityId, authorityId, obtainedBy }) => ({
      identityId: this.identities.sharedId(identityId),
      ...this.#shared({ authorityId, obtainedBy }),
    }),
  });
  readonly authorities = new Table<AuthorityRecord>();
  readonly settings = new Table<SettingsRecord>();
  #base: Entities | undefined;

  /** What this is a draft of, if it is one. */
  get base(): Entities | undefined {
    return this.#base;
  }

  /** Entities that read as these do, and can be changed without changing these. It holds only while these stay. */
  draft(): Entities {
    const draft = new Entities();
    draft.#base = this;
    for (const [name, table] of Object.entries(draft)) {
      if (table instanceof Table) table.becomeDraftOf(Reflect.get<Entities, string>(this, name));
    }
    return draft;
  }

  identityNamed(name: string): IdentityRecord | undefined {
    return this.identities.find('name', foldName(name));
  }

  groupNamed(name: string): GroupRecord | undefined {
    return this.groups.find('name', foldName(name));
  }

  policyNamed(name: string): PolicyRecord | undefined {
    return this.policies.find('name', foldName(name));
  }

  role(name: string): RoleRecord | undefined {
    return BUILT_IN_ROLES.get(name) ?? this.roles.get(name);
  }

  groupNames(groupIds: readonly string[]): string[] {
    return groupIds.flatMap((id) => this.groups.get(id)?.name ?? []).sort();
  }

  policyNames(policyIds: readonly string[]): string[] {
    return policyIds.flatMap((id) => this.policies.get(id)?.name ?? []).sort();
  }
}
