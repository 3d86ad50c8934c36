// Serves ROOT/VOLUME/PATH with GET, HEAD, PUT and DELETE. All access control is in `createFileServer`.
import { randomUUID } from 'node:crypto';
import { createReadStream, createWriteStream } from 'node:fs';
import { mkdir, readdir, rename, rm, stat, unlink } from 'node:fs/promises';
import { createServer } from 'node:https';
import { dirname, join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { accessOf } from 'certgate/guard';

const STATUSES = { ENOENT: 404, ENOTDIR: 404, EISDIR: 409, EEXIST: 409, ENAMETOOLONG: 414, ENOSPC: 507 };

async function get({ request, response, file, signal }) {
  const found = await stat(file);
  if (found.isDirectory()) {
    const names = JSON.stringify(await readdir(file));
    return response.writeHead(200, { 'content-type': 'application/json' }).end(names);
  }
  response.writeHead(200, { 'content-type': 'application/octet-stream', 'content-length': found.size });
  if (request.method === 'HEAD') return response.end();
  await pipeline(createReadStream(file), response, { signal });
}

/** An upload that loses its grant halfway leaves nothing behind. No volume's name begins with a dot. */
async function put({ request, response, root, file, path, signal }) {
  if (path.length === 0) return response.writeHead(409).end();
  const partial = join(root, `.upload-${randomUUID()}`);
  try {
    await pipeline(request, createWriteStream(partial), { signal });
    await mkdir(dirname(file), { recursive: true });
    await rename(partial, file);
  } finally {
    await rm(partial, { force: true });
  }
  response.writeHead(201).end();
}

async function remove({ response, file }) {
  await unlink(file);
  response.writeHead(204).end();
}

const HANDLERS = { GET: get, HEAD: get, PUT: put, DELETE: remove };

async function serve(root, request, response) {
  const handler = HANDLERS[request.method];
  if (!handler) return response.writeHead(405, { allow: Object.keys(HANDLERS).join(', ') }).end();
  // The file is named from what the guard checked, never from a second reading of the address.
  const { identity, volume, path, signal } = accessOf(request);
  try {
    await handler({ request, response, root, file: join(root, volume, ...path), path, signal });
  } catch (error) {
    if (signal.aborted) console.log(`cut off ${identity} in ${volume}: ${signal.reason.reason}`);
    if (response.headersSent) response.destroy();
    else response.writeHead(STATUSES[error.code] ?? 500).end();
  }
}

export function createFileServer(guard, root) {
  const admit = guard.middleware();
  const listener = (request, response) => admit(request, response, () => serve(root, request, response));
  return guard.attach(createServer({ ...guard.tlsOptions(), requestTimeout: 0 }, listener));
}
