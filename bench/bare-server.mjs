// The peer: node:https with client certificates and a constant reply. Its parent sends it the TLS options.
import { createServer } from 'node:https';

const body = '{"allowed":true,"reason":"GRANTED"}';
const headers = { 'content-type': 'application/json', 'content-length': body.length };

process.once('message', (tls) => {
  const server = createServer({ ...tls, requestCert: true }, (request, response) => {
    request.resume().on('end', () => response.writeHead(200, headers).end(body));
  });
  server.listen(0, '127.0.0.1', () => process.send(server.address().port));
});
process.once('disconnect', () => process.exit());
