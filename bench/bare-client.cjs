// The least that a Node program can do to ask whoami over mTLS. usage: node bare-client.cjs URL DATA_DIR
const { readFileSync } = require('node:fs');
const { get } = require('node:https');

const [url, dataDir] = process.argv.slice(2);
const [ca, cert, key] = ['ca.pem', 'admin.pem', 'admin-key.pem'].map((name) => readFileSync(`${dataDir}/${name}`));

get(`${url}/v1/whoami`, { ca, cert, key, agent: false }, (reply) => {
  if (reply.statusCode !== 200) process.exitCode = 1;
  reply.pipe(process.stdout);
});
