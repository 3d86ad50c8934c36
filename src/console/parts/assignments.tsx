import type { Assignment } from '../../api/assignments.js';
import { Empty } from './feedback.js';
import { Card } from './layout.js';
import { type Columns, PagedTable } from './tables.js';
import { When } from './values.js';

export const GIVEN_TO: Columns<Assignment> = {
  To: ({ subject }) => <bdi>{'group' in subject ? `the group ${subject.group}` : subject.identity}</bdi>,
  What: ({ description }) => description,
  When: ({ givenAt }) => <When at={givenAt} />,
};

export function Assignments({ name }: { name: string }) {
  return (
    <Card title="Who gave it what">
      <PagedTable
        list="listAssignments"
        input={{ name }}
        columns={{
          What: ({ description }) => description,
          'Given by': ({ givenBy }) => <bdi>{givenBy}</bdi>,
          When: ({ givenAt }) => <When at={givenAt} />,
        }}
        empty={<Empty>No grant, membership, role or document is recorded as given to it.</Empty>}
      />
    </Card>
  );
}
