import { Link, useNavigate } from 'react-router';
import type { Volume } from '../../api/volumes.js';
import { api } from '../api.js';
import { useApi, useCan, useFilter, useName } from '../data.js';
import { Action } from '../parts/actions.js';
import { counted, forEachRow } from '../parts/each.js';
import { Empty, Loaded } from '../parts/feedback.js';
import { Field, Filter, NameField, TextArea } from '../parts/fields.js';
import { Grant } from '../parts/grant-actions.js';
import { Grants } from '../parts/grants.js';
import { EditLabels, LABELS_FIELD } from '../parts/labels.js';
import { Card, Facts, Page } from '../parts/layout.js';
import { Sort, useSort } from '../parts/list-controls.js';
import { useSelection } from '../parts/selection.js';
import { Paged, Table } from '../parts/tables.js';
import { NameLink, pairsOf, Tags, When } from '../parts/values.js';

export const nameAndLabels = (
  <>
    <Field label="Name" name="name" required />
    <TextArea label={LABELS_FIELD} name="labels" />
  </>
);

export function NewVolume({ volumeGroup }: { volumeGroup: string }) {
  return (
    <Action
      label="New volume"
      title={`New volume in ${volumeGroup}`}
      needs="storage:CreateVolume"
      act={({ text, pairs }) => api.createVolume({ name: text('name').trim(), volumeGroup, labels: pairs('labels') })}
      done={({ name }) => `Created the volume ${name} in ${volumeGroup}`}
    >
      {nameAndLabels}
    </Action>
  );
}

export function DeleteVolumeGroup({ name }: { name: string }) {
  const navigate = useNavigate();
  return (
    <Action
      label="Delete"
      title={`Delete ${name}`}
      needs="storage:DeleteVolumeGroup"
      danger
      act={() => api.deleteVolumeGroup({ name }).then(() => navigate('/volumes'))}
    >
      <p>Its AccessPolicies go with it.</p>
    </Action>
  );
}

function Listed({ volumes }: { volumes: Volume[] }) {
  const { chosen, clear, allOrNone, checkbox } = useSelection(volumes);
  const selects = useCan()('storage:UpdateVolume') && volumes.length > 1;
  const these = counted(chosen.length, 'volume');
  const update = (change: { labels?: Record<string, string>; volumeGroup?: string }) =>
    forEachRow(chosen, ({ name }) => api.updateVolume({ name, ...change })).then(clear);
  return (
    <>
      {selects && (
        <div className="row">
          {allOrNone}
          {chosen.length > 0 && (
            <>
              <Action
                label="Label selected"
                title={`Label ${these}`}
                act={({ pairs }) => update({ labels: pairs('labels') })}
              >
                <p>Their other labels stay.</p>
                <TextArea label={LABELS_FIELD} name="labels" required />
              </Action>
              <Action
                label="Move selected"
                title={`Move ${these}`}
                needs="storage:MoveVolume"
                act={({ text }) => update({ volumeGroup: text('group').trim() })}
              >
                <p>They lose the access that this group gives, and gain that of the new one.</p>
                <NameField of="volumeGroup" label="Volume group" name="group" />
              </Action>
            </>
          )}
        </div>
      )}
      <Table
        rows={volumes}
        columns={{
          Select: selects && checkbox,
          Name: ({ name }) => <NameLink to="volumes" name={name} />,
          Labels: ({ labels }) => <Tags of={pairsOf(labels)} />,
          Created: ({ createdAt }) => <When at={createdAt} />,
        }}
        empty={<Empty command="certgate volume create --help">No volume matches.</Empty>}
      />
    </>
  );
}

export function VolumeGroupPage() {
  const name = useName();
  const can = useCan();
  const query = useApi('getVolumeGroup', { name });
  const listed = { volumeGroup: name, search: useFilter()('search'), sort: useSort() };
  const actions = query.data && (
    <>
      {can('authz:ReviewAccess') && (
        <Link className="button" to={`/report?${new URLSearchParams({ volumeGroup: name })}`}>
          Access report
        </Link>
      )}
      <EditLabels
        name={name}
        labels={query.data.labels}
        needs="storage:UpdateVolumeGroup"
        save={(labels) => api.updateVolumeGroup({ name, labels })}
      />
      {query.data.volumeCount === 0 && <DeleteVolumeGroup name={name} />}
      <Grant scope="volumegroup" target={name} primary />
    </>
  );
  return (
    <Page title={name} about="Volume group" actions={actions}>
      <Loaded query={query}>
        {({ labels, volumeCount, requiredApprovals, createdAt }) => (
          <>
            <Card>
              <Facts
                of={{
                  Volumes: volumeCount.toLocaleString(),
                  'A request needs': counted(requiredApprovals, 'approval'),
                  Created: <When at={createdAt} />,
                  Labels: pairsOf(labels).length > 0 && <Tags of={pairsOf(labels)} />,
                }}
              />
            </Card>
            <Grants title="AccessPolicies on this volume group" of={{ scope: 'volumegroup', target: name }} />
            {can('storage:ListVolumes') && (
              <Card title="Volumes" actions={<NewVolume volumeGroup={name} />}>
                <div className="filters">
                  <Filter name="search" label="Search" placeholder="Part of a name" />
                  <Sort />
                </div>
                <Paged list="listVolumes" input={listed}>
                  {(volumes) => <Listed volumes={volumes} />}
                </Paged>
              </Card>
            )}
          </>
        )}
      </Loaded>
    </Page>
  );
}
