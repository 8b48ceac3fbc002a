import { once } from 'node:events';
import { request } from 'node:http';
import { text } from 'node:stream/consumers';
import { createLifecycle } from 'stoptree';
import { checkedRoot } from './context.js';
import { deferred } from './promises.js';
import { afterSpec } from './teardown.js';

/** One request to a loopback port, on a connection of its own unless `agent` is given. */
export async function ask(port, path, { body, ...options } = {}) {
  const [response] = await once(
    request({ host: '127.0.0.1', port, path, agent: false, ...options }).end(body),
    'response',
  );
  return { status: response.statusCode, headers: response.headers, body: await text(response) };
}

export function bearer(token) {
  return { headers: { authorization: `Bearer ${token}` } };
}

/** A lifecycle whose stop waits for the session 'report', which lasts until `finish` is called. */
export function busyApp(options) {
  const app = createLifecycle(checkedRoot(), { grace: Infinity, onEvent() {}, ...options });
  const { promise, resolve: finish } = deferred();
  void app.session('report', () => promise);
  afterSpec(() => {
    finish();
    return app.stop({ grace: 0 });
  });
  return { app, finish };
}
