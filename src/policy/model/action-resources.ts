import { API_ACTIONS, type ApiAction } from './actions.js';

/** How the resources of the API actions begin. The first row that fits decides, and an action without one takes only `*`. */
const TYPES: readonly (readonly [actions: RegExp, types: readonly string[]])[] = [
  [/^iam:(At|De)tachPolicy$/, ['policy:', 'group:', 'identity:']],
  [/^iam:\w+AccessPolic(y|ies)$/, ['volume:', 'volumegroup:']],
  [/^iam:\w+Polic(y|ies)$/, ['policy:']],
  [
    /^iam:\w+(Identit(y|ies)|Certificates?|AcmeBindings?|AccessKeys?|Password)$|^iam:ListEnrollmentTokens$|^sts:/,
    ['identity:'],
  ],
  [/^iam:\w+Group(s|Member)?$/, ['group:']],
  [/^iam:\w+Roles?$/, ['role:']],
  [/^iam:\w+Sources?$/, ['source:']],
  [/^storage:\w+VolumeGroups?$/, ['volumegroup:']],
  [/^storage:\w+Volumes?$|^authz:Check$/, ['volume:']],
  [/^authz:(ReviewAccess|ListDecisions)$/, ['volume:', 'identity:']],
  [/^sql:/, ['catalog:']],
];

const BY_ACTION = new Map(API_ACTIONS.map((action) => [action, TYPES.find(([actions]) => actions.test(action))?.[1]]));

/** The types of resource to which a document can limit an action, such as `volume:`. */
export function resourceTypesOf(action: ApiAction): readonly string[] {
  return BY_ACTION.get(action) ?? [];
}
