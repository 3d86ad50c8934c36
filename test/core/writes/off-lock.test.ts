import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { SYSTEM } from '../../../src/core/callers/caller.js';
import { offLock } from '../../../src/core/writes/off-lock.js';
import { outcome, startServer, unique } from '../../support/server.js';

let server;
beforeAll(async () => {
  server = await startServer();
});
afterAll(() => server?.stop());

describe.each([{ shared: false }, { shared: true }])('a slow step of a write with %j', (options) => {
  it('runs once, lets a suspension commit meanwhile, and its write then sees that', async () => {
    const { name } = await server.identity(unique());
    const suspensions = [];
    const step = async () => {
      suspensions.push(await outcome(server.admin.post(`/v1/identities/${name}/suspend`)));
      return 'result';
    };
    const operation = async (unit) => {
      unit.audit('system:Try', name);
      return { result: await offLock(unit, 'step', step), state: unit.entities.identityNamed(name).state };
    };
    expect(await server.core.write(SYSTEM, operation, options)).toEqual({ result: 'result', state: 'SUSPENDED' });
    expect(suspensions).toEqual(['200']);
    const { items } = await server.admin.ok.get('/v1/audit?action=system:Try');
    expect(items.filter(({ target }) => target === name)).toHaveLength(1);
  });

  it('fails its write if it fails', async () => {
    const operation = (unit) => offLock(unit, 'step', () => Promise.reject(new Error('no answer')));
    await expect(server.core.write(SYSTEM, operation, options)).rejects.toThrow('no answer');
  });
});
