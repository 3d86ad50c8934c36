import { assignmentEndpoints as api } from '../../../api/assignments.js';
import type { Capability } from '../../../core/plugin/core.js';
import { route } from '../../../core/plugin/json-route.js';
import { identityNamed, onIdentity } from '../../registry/identities/lookup.js';
import { listAssignments } from './list.js';
import { recordAssignments } from './record.js';

export const assignments: Capability = {
  open: ({ db, replica }) => ({
    routes: [
      route(api.listAssignments, {
        resource: onIdentity,
        answer({ caller, params, query, now }) {
          const { entities } = replica;
          return listAssignments(db, { entities, caller, now }, identityNamed(entities, params.name), query);
        },
      }),
    ],
    rules: [recordAssignments],
  }),
};
