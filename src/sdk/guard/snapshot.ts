import { StringDecoder } from 'node:string_decoder';
import type { z } from 'zod';
import { type FeedChange, SNAPSHOT_PATH, snapshotHead } from '../../api/feed.js';
import { Entities } from '../../policy/model/entities.js';
import type { Client } from '../client/index.js';
import { applyChanges } from './changes.js';

/** Builds the entities line by line as the snapshot arrives, so that the service goes on answering meanwhile. */
export async function loadSnapshot(
  client: Pick<Client, 'downloadInChunks'>,
  volumeGroups?: readonly string[],
): Promise<{ entities: Entities; position: string; until: string | undefined }> {
  const entities = new Entities();
  const decoder = new StringDecoder();
  let head: z.output<typeof snapshotHead> | undefined;
  let records = 0;
  let partial = '';
  const take = (line: string) => {
    if (!head) {
      head = snapshotHead.parse(JSON.parse(line));
      // In a large fleet, each of these has about a third of the records.
      for (const table of [entities.identities, entities.certificates, entities.grants]) table.expect(head.records / 3);
      return;
    }
    const changes: FeedChange[] = JSON.parse(line);
    applyChanges(entities, changes);
    records += changes.length;
  };
  const path = volumeGroups ? `${SNAPSHOT_PATH}?volumeGroups=${volumeGroups.join()}` : SNAPSHOT_PATH;
  await client.downloadInChunks(path, (chunk) => {
    const lines = decoder.write(chunk).split('\n');
    lines[0] = partial + lines[0];
    partial = lines.pop() ?? '';
    for (const line of lines) take(line);
  });
  // A missing record could be a Deny.
  if (head?.records !== records) throw new Error('the snapshot is incomplete');
  return { entities, position: head.position, until: head.until };
}
