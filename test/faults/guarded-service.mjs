// A storage service with a synchronous guard, as a process that can be paused and killed. Its argument is the guard's options.
import { createServer } from 'node:https';
import { createGuard } from '../../dist/src/sdk/guard/index.js';

const guard = await createGuard({ ...JSON.parse(process.argv[2]), mode: 'synchronous', onError() {} });
const admit = guard.middleware();
const server = createServer(guard.tlsOptions(), (request, response) => admit(request, response, () => response.end()));
guard.attach(server).listen(0, '127.0.0.1', () => console.log(`listening on ${server.address().port}`));
