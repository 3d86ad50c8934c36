import { setTimeout as sleep } from 'node:timers/promises';
import { newKey } from '../support/server.js';

const WRITERS = 6;
/** So many of them give their subjects a certificate, with which to call the storage services. */
const WRITERS_WITH_CERTIFICATES = 2;
const BETWEEN_CHECKS_MS = 10;

/** The reply of a node to its admin, or `{}` if there is none in time. */
export function ask(node, ...request) {
  return new Promise((resolve) => {
    const timer = setTimeout(resolve, 20_000, {});
    void node.admin
      .send(...request)
      .then(resolve, () => resolve({}))
      .finally(() => clearTimeout(timer));
  });
}

/**
 * Writers grant, take away, suspend, resume and revoke on any node, while others check access on every node and at
 * every storage service. A writer also asks them itself, as soon as it has taken access away. A subject's
 * `barred` is set once a change that forbids it has returned, and cleared before one that could allow it is sent. An allow
 * is wrong if the same `barred` stood from before its request until after its reply.
 */
export function startTraffic(nodes, random, services = []) {
  const seen = {
    changes: 0,
    allows: 0,
    denials: 0,
    wrongAllows: 0,
    guardAllows: 0,
    guardDenials: 0,
    guardWrongAllows: 0,
    marks: [],
    removedGrants: [],
  };
  const subjects = [];
  let running = true;
  let marks = 0;
  const pick = (items) => items[Math.floor(random() * items.length)];

  /** Throws unless it was acknowledged. `markAs` names the field that leads to its audit record. */
  async function change(method, path, body = undefined, markAs = undefined) {
    const mark = `mark-${++marks}`;
    const { status, body: reply } = await ask(pick(nodes), method, path, markAs ? { ...body, [markAs]: mark } : body);
    if (!(status < 300)) throw Object.assign(new Error('not acknowledged'), { status });
    seen.changes++;
    if (markAs) seen.marks.push(mark);
    return reply;
  }

  async function live(subject, withCertificate) {
    const step = (name) => change('POST', `/v1/identities/${subject.name}/${name}`, {}, 'reason');
    const grant = { subject: { identity: subject.name }, scope: 'system', permissions: ['read'] };
    const bar = async () => {
      subject.barred = Symbol();
      await Promise.all([checkOnce(pick(nodes), subject), ...services.map((service) => readOnce(service, subject))]);
      subject.barred = undefined;
    };
    await change('POST', '/v1/identities', { name: subject.name });
    await step('approve');
    if (withCertificate) {
      const { key, csr } = await newKey();
      const { certificate, chain } = await change('POST', `/v1/identities/${subject.name}/certificates`, { csr });
      Object.assign(subject, { cert: certificate + chain, key });
    }
    for (let round = 0; running && round < 5; round++) {
      const { id } = await change('POST', '/v1/access-policies', grant, 'name');
      await step('suspend').then(bar);
      await step('resume');
      if (round === 4) return;
      await change('DELETE', `/v1/access-policies/${id}`).then(bar);
      seen.removedGrants.push(id);
    }
  }

  // A change with no answer may still land later, so its subject is revoked, which nothing can undo.
  async function write(_, at) {
    while (running) {
      const subject = { name: `subject-${++marks}` };
      subjects[at] = subject;
      await live(subject, services.length > 0 && at < WRITERS_WITH_CERTIFICATES).catch(() => sleep(50));
      const revoked = await change('POST', `/v1/identities/${subject.name}/revoke`, {}, 'reason').catch(
        () => undefined,
      );
      if (revoked) subjects[WRITERS + at] = Object.assign(subject, { barred: Symbol() });
    }
  }

  /** Says whether the node answered. */
  async function checkOnce(node, subject) {
    const { barred } = subject;
    const question = { identity: subject.name, volume: 'data', permission: 'read' };
    const { body } = await ask(node, 'POST', '/v1/access/check', question);
    if (body?.allowed === undefined) return false;
    seen[body.allowed ? 'allows' : 'denials']++;
    if (body.allowed && barred && barred === subject.barred) seen.wrongAllows++;
    return true;
  }

  async function readOnce(service, subject) {
    const { barred } = subject;
    const allowed = subject.cert && (await service.allows(subject));
    if (allowed === undefined) return;
    seen[allowed ? 'guardAllows' : 'guardDenials']++;
    if (allowed && barred && barred === subject.barred) seen.guardWrongAllows++;
  }

  async function read(service) {
    for (; running; await sleep(5 * BETWEEN_CHECKS_MS))
      await readOnce(service, pick(subjects.filter(({ cert }) => cert)) ?? {});
  }

  async function check(node) {
    while (running) await sleep((await checkOnce(node, pick(subjects.filter(Boolean)))) ? BETWEEN_CHECKS_MS : 50);
  }

  const loops = [...Array.from({ length: WRITERS }, write), ...nodes.map(check), ...services.map(read)];
  return {
    seen,
    async stop() {
      running = false;
      await Promise.all(loops);
    },
  };
}

export function seeded(seed) {
  let state = seed;
  return () => {
    state = (state * 48_271) % 2_147_483_647;
    return state / 2_147_483_647;
  };
}

export async function createVolume({ admin }) {
  await admin.ok.post('/v1/volume-groups', { name: 'all' });
  await admin.ok.post('/v1/volumes', { name: 'data', volumeGroup: 'all' });
}

export async function until(what, reached) {
  for (const end = Date.now() + 90_000; !(await reached()); await sleep(50)) {
    if (Date.now() > end) throw new Error(`gave up waiting for ${what}`);
  }
}
