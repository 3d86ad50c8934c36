import { useState } from 'react';
import { Link } from 'react-router';
import type { VolumeGroup } from '../../api/volumes.js';
import { api } from '../api.js';
import { pathTo, useApi, useCan, useFilter } from '../data.js';
import { Action } from '../parts/actions.js';
import { counted } from '../parts/each.js';
import { Empty } from '../parts/feedback.js';
import { Filter } from '../parts/fields.js';
import { Grant } from '../parts/grant-actions.js';
import { Grants } from '../parts/grants.js';
import { Card, Page } from '../parts/layout.js';
import { Sort, useSort } from '../parts/list-controls.js';
import { Paged } from '../parts/tables.js';
import { NameLink, pairsOf, Tags } from '../parts/values.js';
import { DeleteVolumeGroup, NewVolume, nameAndLabels } from './volume-group.js';

const OPEN_AT_FIRST = 8;

function Leaves({ volumeGroup, search }: { volumeGroup?: string; search?: string }) {
  return (
    <Paged list="listVolumes" input={{ volumeGroup, search, sort: useSort() }}>
      {(volumes) => (
        <ul className="leaves">
          {volumes.length === 0 && <li className="muted">No volumes.</li>}
          {volumes.map(({ id, name, labels, volumeGroup: group }) => (
            <li key={id}>
              {search && <span className="muted">{group} / </span>}
              <NameLink to="volumes" name={name} /> <Tags of={pairsOf(labels)} />
            </li>
          ))}
        </ul>
      )}
    </Paged>
  );
}

function Branch({ group: { name, labels, volumeCount }, openAtFirst }: { group: VolumeGroup; openAtFirst: boolean }) {
  const [open, setOpen] = useState(openAtFirst);
  const opens = useCan()('storage:GetVolumeGroup');
  return (
    <div className="branch">
      <div className="row spread">
        <div className="row">
          <button type="button" className="twig" aria-expanded={open} onClick={() => setOpen(!open)}>
            {name}
          </button>
          <span className="muted">{counted(volumeCount, 'volume')}</span>
          <Tags of={pairsOf(labels)} />
        </div>
        <div className="row">
          {opens && (
            <Link className="button" to={pathTo('volume-groups', name)} aria-label={`Open ${name}`}>
              Open
            </Link>
          )}
          <Grant scope="volumegroup" target={name} />
          <NewVolume volumeGroup={name} />
          {volumeCount === 0 && <DeleteVolumeGroup name={name} />}
        </div>
      </div>
      {open && <Leaves volumeGroup={name} />}
    </div>
  );
}

export function Volumes() {
  const search = useFilter()('search');
  const sort = useSort();
  const can = useCan();
  const readOnly = useApi('getStorageSettings', can('storage:GetSettings') && {}).data?.readOnly;
  const actions = (
    <>
      <Action
        label={readOnly ? 'Allow writes' : 'Make read-only'}
        needs="storage:UpdateSettings"
        danger={!readOnly}
        act={() => api.putStorageSettings({ readOnly: !readOnly })}
        done={(now) => (now.readOnly ? 'Storage is now read-only' : 'Storage takes writes again')}
      >
        <p>While storage is read-only, every check for write or delete is refused, on every volume.</p>
      </Action>
      {can('iam:CreateAccessPolicy', '*') && <Grant scope="system" />}
      <Action
        label="New volume group"
        needs="storage:CreateVolumeGroup"
        primary
        act={({ text, pairs }) => api.createVolumeGroup({ name: text('name').trim(), labels: pairs('labels') })}
      >
        {nameAndLabels}
      </Action>
    </>
  );
  return (
    <Page title="Volumes" actions={actions}>
      {readOnly && <p className="note warn">Storage is read-only: every write and delete is refused.</p>}
      <Card>
        <div className="filters">
          <Filter name="search" label="Search" placeholder="Part of a volume's name" />
          <Sort />
        </div>
        {search || !can('storage:ListVolumeGroups') ? (
          <Leaves search={search} />
        ) : (
          <Paged list="listVolumeGroups" input={{ sort }}>
            {(groups) =>
              groups.length === 0 ? (
                <Empty command="certgate volume-group create NAME">
                  Volumes lie in volume groups, and there is none yet.
                </Empty>
              ) : (
                groups.map((group) => (
                  <Branch key={group.id} group={group} openAtFirst={groups.length <= OPEN_AT_FIRST} />
                ))
              )
            }
          </Paged>
        )}
      </Card>
      <Grants title="AccessPolicies on volume groups" of={{ scope: 'volumegroup' }} />
      {can('iam:ListAccessPolicies', '*') && <Grants title="AccessPolicies on every volume" of={{ scope: 'system' }} />}
    </Page>
  );
}
