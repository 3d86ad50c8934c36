import type { AccessChange } from '../../../../api/policies.js';
import { attachedPolicyIds, statementsOf } from '../../../../policy/decide/evaluator.js';
import { checkVolume } from '../../../../policy/decide/volume-access.js';
import { bounded } from '../../../../policy/documents/bounds.js';
import { type DocumentStatement, SupposedDocument } from '../../../../policy/documents/compile.js';
import { Entities } from '../../../../policy/model/entities.js';
import type { IdentityRecord, Permission, PolicyRecord, VolumeRecord } from '../../../../policy/model/records.js';

/** A change to one policy. */
export interface Proposal {
  /** As it would be. A deleted one has no statements. */
  readonly policy: PolicyRecord;
  /** By the id of a group or an identity: true to attach the policy, false to detach it. */
  readonly attachments: ReadonlyMap<string, boolean>;
}

/** Volume access with the proposal applied, or without. Read-only mode is left out, since it passes. */
export class World {
  readonly #least: Entities;
  readonly #most: Entities;
  readonly #policies: ReadonlyMap<string, PolicyRecord>;

  constructor(
    real: Entities,
    private readonly now: number,
    private readonly proposal?: Proposal,
  ) {
    const policies = [...real.policies.values(), ...(proposal ? [proposal.policy] : [])];
    this.#policies = new Map(policies.map((policy) => [policy.id, policy]));
    const suppose = (bound: 'least' | 'most') => {
      const { volumes, volumeGroups, grants } = real;
      const entities = Object.assign(new Entities(), { volumes, volumeGroups, grants });
      for (const group of real.groups.values()) entities.groups.put(this.holder(group));
      for (const policy of this.#policies.values()) {
        entities.policies.put({
          ...policy,
          document: new SupposedDocument(() => bounded(statementsOf(policy), bound)),
        });
      }
      return entities;
    };
    [this.#least, this.#most] = [suppose('least'), suppose('most')];
  }

  /** A group or an identity as it is in this world. */
  holder<H extends { readonly id: string; readonly policyIds: readonly string[] }>(real: H): H {
    const attached = this.proposal?.attachments.get(real.id);
    if (!this.proposal || attached === undefined) return real;
    const { id } = this.proposal.policy;
    return { ...real, policyIds: [...real.policyIds.filter((other) => other !== id), ...(attached ? [id] : [])] };
  }

  policyIds(identity: IdentityRecord): readonly string[] {
    return attachedPolicyIds(this.#most, identity);
  }

  statements(policyIds: readonly string[]): DocumentStatement[] {
    return policyIds.flatMap((id) => this.#policies.get(id) ?? []).flatMap(statementsOf);
  }

  /** Unless some statement `varies` by request, the two bounds are one. */
  access(
    identity: IdentityRecord,
    volume: VolumeRecord,
    permission: Permission,
    varies: boolean,
  ): AccessChange['before'] {
    const allowed = (entities: Entities) =>
      checkVolume(entities, { by: 'name', identity }, { volume: volume.name, permission }, this.now).allowed;
    if (!allowed(this.#most)) return 'denied';
    return !varies || allowed(this.#least) ? 'allowed' : 'conditional';
  }
}
