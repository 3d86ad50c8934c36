// Stand-ins for real storage, so that the example needs no other program. None of them checks anything: only the
// gateway does. In earnest these would be Ceph or MinIO, nbdkit or qemu-nbd, and NFS, iSCSI or PostgreSQL.
import { once } from 'node:events';
import { createServer as createHttpServer } from 'node:http';
import { createServer } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { serveDisk } from './nbd.mjs';

async function addressOf(server) {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return `127.0.0.1:${server.address().port}`;
}

export function startObjectStore() {
  const objects = new Map();
  const server = createHttpServer(async (request, response) => {
    const body = await buffer(request).catch(() => undefined);
    if (body && request.method === 'PUT') objects.set(request.url, body);
    response.statusCode = objects.has(request.url) ? 200 : 404;
    response.end(request.method === 'GET' ? objects.get(request.url) : undefined);
  });
  return addressOf(server);
}

export function startDisk() {
  const disk = Buffer.alloc(1 << 20);
  const serve = (socket) => serveDisk(socket, disk).catch(() => socket.destroy());
  return addressOf(createServer((socket) => serve(socket.on('error', () => {}))));
}

export function startGreeter(greeting) {
  return addressOf(
    createServer((socket) =>
      socket
        .on('error', () => {})
        .resume()
        .write(greeting),
    ),
  );
}
