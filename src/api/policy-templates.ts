import type { ApiAction } from '../policy/model/actions.js';

export interface PolicyTemplate {
  readonly title: string;
  /** Words in capitals stand for the reader's own names. `volumeGroup` takes the place of GROUP. */
  document(volumeGroup: string): object;
}

export const VOLUME_GROUP_PLACEHOLDER = 'GROUP';

const policy = (...Statement: object[]) => ({ Version: '2012-10-17', Statement });

function inVolumeGroup(Sid: string, group: string, Action: readonly ApiAction[]): object {
  return { Sid, Effect: 'Allow', Action, Resource: [`volumegroup:${group}`, `volume:${group}/*`] };
}

/** Documents to start from, for the console and the command line. */
export const POLICY_TEMPLATES: Readonly<Record<string, PolicyTemplate>> = {
  'read-volume-group': {
    title: 'Read a volume group',
    document: (group) =>
      policy({ Sid: 'Read', Effect: 'Allow', Action: ['volume:Read'], Resource: [`volume:${group}/*`] }),
  },
  'volume-group-lead': {
    title: 'Manage access to one volume group',
    document: (group) =>
      policy(
        inVolumeGroup('SeeVolumes', group, [
          'storage:ListVolumeGroups',
          'storage:GetVolumeGroup',
          'storage:ListVolumes',
          'storage:GetVolume',
        ]),
        inVolumeGroup('ManageAccess', group, [
          'iam:ListAccessPolicies',
          'iam:GetAccessPolicy',
          'iam:CreateAccessPolicy',
          'iam:UpdateAccessPolicy',
          'iam:DeleteAccessPolicy',
        ]),
        inVolumeGroup('ReviewAccess', group, ['authz:Check', 'authz:ReviewAccess', 'authz:ListDecisions']),
      ),
  },
  'home-volumes': {
    title: 'A home volume for each',
    document: () =>
      policy({ Sid: 'Home', Effect: 'Allow', Action: ['volume:*'], Resource: [`volume:homes/\${user.name}`] }),
  },
  'never-delete': {
    title: 'Never delete',
    document: () => policy({ Sid: 'NoDeletes', Effect: 'Deny', Action: ['volume:Delete'], Resource: ['*'] }),
  },
  'one-network': {
    title: 'Write from one network only',
    document: () =>
      policy({
        Sid: 'OneNetwork',
        Effect: 'Deny',
        Action: ['volume:Write', 'volume:Delete'],
        Resource: ['*'],
        Condition: { NotIpAddress: { 'aws:SourceIp': '192.0.2.0/24' } },
      }),
  },
  'own-rows': {
    title: 'Own rows, masked column',
    document: () =>
      policy(
        {
          Sid: 'OwnRegion',
          Effect: 'Allow',
          Action: ['SELECT'],
          Resource: ['CATALOG.public.TABLE'],
          RowFilter: `region = \${user.attr.region}`,
        },
        {
          Sid: 'HideEmail',
          Effect: 'Mask',
          Action: ['SELECT'],
          Resource: ['CATALOG.public.TABLE'],
          MaskedColumns: { email: "'hidden'" },
        },
      ),
  },
};
