import { newKey, outcome } from '../../../support/server.js';

const cookieOf = ({ headers }) => ({ cookie: [headers['set-cookie']].flat()[0]?.split(';')[0] ?? '' });

/** Whole logins at `provider` through a source of `server`. Each gives its `result`: "ok", or the refusal's code. */
export function oidcLogins(server, provider, source) {
  const { anonymous } = server;
  return {
    /** `edit` changes the address before the browser goes there. */
    async inBrowser(sub, edit = (_url) => {}) {
      const started = await anonymous.post('/v1/console/oidc/start', { source }, { origin: server.urls.public });
      const url = new URL(started.body.url);
      edit(url);
      const { pathname, search } = await provider.completeLogin(url, sub);
      const done = await anonymous.get(pathname + search, undefined, cookieOf(started));
      return {
        result: /error=(\w+)/.exec(done.headers.location)?.[1] ?? 'ok',
        refresh: () => outcome(anonymous.post('/v1/console/refresh', undefined, cookieOf(done))),
      };
    },

    async inTerminal(sub, answer = {}) {
      const started = await anonymous.post('/v1/login/device', { source });
      if (started.status !== 200) return { result: started.body.code };
      const { handle, userCode } = started.body;
      const { csr, key } = await newKey();
      await provider.completeDeviceLogin(userCode, sub, answer);
      const { body } = await anonymous.post('/v1/login/device/poll', { handle, csr });
      if (body.status !== 'done') return { result: body.code };
      return {
        result: 'ok',
        byToken: server.withAuthorization(`Bearer ${body.accessToken}`),
        byCertificate: server.withCertificate({ cert: body.certificate + body.chain, key }),
      };
    },
  };
}
