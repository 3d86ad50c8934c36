import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Entities } from '../../../src/policy/model/entities.js';
import { WHOLE_SYSTEM } from '../../../src/policy/model/grant-table.js';
import { MOST_UNPACKED, Table } from '../../../src/policy/model/table.js';

const byId = (records) => [...records].sort((a, b) => (a.id < b.id ? -1 : 1));

// Some differ only at their beginnings, which the key of a pair leaves out.
const SUBJECTS = ['one-subject', 'another-subject', 'x'];
const TARGETS = ['one-volume', 'another-volume', null];
const IDS = Array.from({ length: 40 }, (_, at) => `grant-${at}`);

const step = fc.record({
  id: fc.constantFrom(...IDS),
  subjectId: fc.constantFrom(...SUBJECTS),
  targetId: fc.constantFrom(...TARGETS),
  deletes: fc.constantFrom(true, false, false),
});
const steps = fc.array(step, { maxLength: 60, size: 'max' });

function change(grants, model, changes) {
  for (const { deletes, ...grant } of changes) {
    if (deletes) {
      grants.delete(grant.id);
      model.delete(grant.id);
    } else {
      grants.put({ ...grant });
      model.set(grant.id, grant);
    }
  }
}

function expectSame(grants, model) {
  const all = byId(model.values());
  expect(byId(grants.values())).toEqual(all);
  expect(grants.size).toBe(all.length);
  expect(IDS.map((id) => grants.get(id))).toEqual(IDS.map((id) => model.get(id)));
  for (const subjectId of SUBJECTS) {
    const held = all.filter((grant) => grant.subjectId === subjectId);
    expect(byId(grants.heldBy(subjectId))).toEqual(held);
    expect(byId(grants.each('subject', subjectId))).toEqual(held);
    expect(grants.count('subject', subjectId)).toBe(held.length);
    for (const targetId of TARGETS) {
      const expected = held.filter((grant) => grant.targetId === targetId);
      const on = grants.on(targetId ?? WHOLE_SYSTEM);
      expect(byId(grants.eachOn(targetId ?? WHOLE_SYSTEM)).filter((grant) => grant.subjectId === subjectId)).toEqual(
        expected,
      );
      expect(on.get(subjectId) ?? []).toEqual(expected);
      expect(new Map(on.entries()).get(subjectId) ?? []).toEqual(expected);
    }
  }
}

test('grants read alike whether they are objects, packed, or in a draft of either', () => {
  fc.assert(
    fc.property(steps, steps, steps, steps, (asObjects, packed, drafted, draftedAgain) => {
      const [entities, model] = [new Entities(), new Map()];
      change(entities.grants, model, asObjects);
      entities.grants.expect(Number.POSITIVE_INFINITY);
      change(entities.grants, model, packed);

      const [draft, draftModel] = [entities.draft(), new Map(model)];
      change(draft.grants, draftModel, drafted);
      const [second, secondModel] = [draft.draft(), new Map(draftModel)];
      change(second.grants, secondModel, draftedAgain);
      expectSame(entities.grants, model);
      expectSame(draft.grants, draftModel);
      expectSame(second.grants, secondModel);
    }),
    { seed: 13, numRuns: 150, unbiased: true },
  );
});

test('a name passes from one record to another in either order, whichever of them is packed', () => {
  for (const order of [(both) => both, (both) => both.toReversed()]) {
    for (const packedBefore of [0, 1, 2]) {
      const table = new Table({ unique: { name: ({ name }) => name }, packing: {} });
      const changes = [{ id: 'old', name: 'node' }, ...order([{ id: 'old' }, { id: 'new', name: 'node' }])];
      for (const [at, record] of changes.entries()) {
        if (at === packedBefore) table.expect(Number.POSITIVE_INFINITY);
        table.put(record);
      }
      expect(table.find('name', 'node')).toEqual({ id: 'new', name: 'node' });
    }
  }
});

test('a table that grows packs its further records, and a scan shows it as it was when the scan began', () => {
  const table = new Table({ packing: {} });
  const size = MOST_UNPACKED + 10;
  for (let at = 0; at < size; at++) table.put({ id: String(at), version: 1 });
  const last = String(size - 1);
  expect(table.get('0')).toBe(table.get('0'));
  expect(table.get(last)).not.toBe(table.get(last));

  const scan = table.values();
  table.delete('0');
  table.put({ id: last, version: 2 });
  table.put({ id: 'later', version: 2 });
  const scanned = [...scan];
  expect(scanned.length).toBe(size);
  expect(scanned.filter(({ version }) => version !== 1)).toEqual([]);
  expect(table.get(last)).toEqual({ id: last, version: 2 });
  expect(table.size).toBe(size);
});

test("a scan of one key's packed records shows them as they were when it began", () => {
  const table = new Table({ many: { team: ({ team }) => [team] }, packing: {} });
  table.expect(Number.POSITIVE_INFINITY);
  for (const [at, id] of IDS.entries()) table.put({ id, team: at % 2 ? 'odd' : 'even' });
  const before = byId(table.findAll('team', 'odd'));
  const scan = table.each('team', 'odd');
  for (const id of IDS) table.put({ id, team: 'even' });
  expect(before).toHaveLength(IDS.length / 2);
  expect(byId(scan)).toEqual(before);
});
