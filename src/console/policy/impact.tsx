import { useApi } from '../data.js';
import type { Holder } from '../parts/attachments.js';
import { Loaded } from '../parts/feedback.js';
import { Table } from '../parts/tables.js';
import { Badge } from '../parts/values.js';

const SHOWN = 100;

/** Who would gain or lose volume access with this draft, or with this further holder. */
export function Impact({ name, document, attach }: { name: string; document?: string; attach?: Holder }) {
  const holders = attach && { [attach.type === 'group' ? 'groups' : 'users']: [attach.name] };
  return (
    <Loaded query={useApi('simulatePolicy', { name, document, attach: holders, limit: SHOWN })}>
      {({ changes, totals, truncated, complete }) => (
        <>
          <p className={`note ${changes.length > 0 || !complete ? 'warn' : ''}`}>
            {changes.length === 0 && complete
              ? "Nobody's access to a volume changes."
              : `Identities affected: ${totals.identities}. Permissions gained: ${totals.gain}, lost: ${totals.loss}, on other conditions: ${totals.altered}.`}
            {!complete && ' Time ran out, so there may be more.'}
            {truncated && ` These are the first ${SHOWN}.`}
          </p>
          <Table
            rows={changes}
            columns={{
              Change: ({ change }) => <Badge>{change}</Badge>,
              Identity: ({ identity }) => identity,
              Access: ({ permission, volume }) => `${permission} on ${volume}`,
              Afterwards: ({ after }) => after,
            }}
          />
        </>
      )}
    </Loaded>
  );
}
