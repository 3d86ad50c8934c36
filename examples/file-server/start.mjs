// usage: node examples/file-server/start.mjs [--mode strict|synchronous|local] [--port 9443] [--url URL] [--admin-dir DIR] [--dir DIR]
import { once } from 'node:events';
import { createGuard } from 'certgate/guard';
import { announce, giveUp, readFlags, setUp } from '../sample-service.mjs';
import { createFileServer } from './server.mjs';

try {
  const flags = readFlags('example-file-server', '9443', { mode: { type: 'string', default: 'strict' } });
  const { root, ...files } = await setUp(flags);
  const guard = await createGuard({ url: flags.url, mode: flags.mode, ...files });
  // Or the next revocation would wait for a synchronous guard's lease.
  for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => guard.close().then(() => process.exit()));
  await once(createFileServer(guard, root).listen(Number(flags.port), '127.0.0.1'), 'listening');
  announce(flags);
} catch (error) {
  giveUp(error);
}
