import { once } from 'node:events';
import { createServer } from 'node:http';
import { expect } from 'chai';
import express from 'express';
import sinon from 'sinon';
import { detach, sleep } from 'stoptree';
import { httpHandler, httpStatus, requestContext } from 'stoptree/http';
import { startHttp } from '../support/http.js';
import { askOverHttp } from '../support/sweep.js';

describe('work after the response', () => {
  /** Asks twice, lets the server end, and gives what was logged. */
  async function logOf(listener, ask = askOverHttp) {
    const logged = sinon.stub(console, 'error');
    const server = createServer(listener);
    const { ctx, port, served } = await startHttp(server, { linger: 1 });
    await ask(port, server);
    await ask(port, server);
    ctx.drain();
    await served;
    return logged.args.map((args) => args.at(-1));
  }

  function expectOneWarning(lines) {
    expect(lines).to.have.length(1);
    expect(lines[0]).to.match(
      /cut short by the end of its own response: context "GET \/" .* detach\(ctx, name, task\)/,
    );
  }

  it("draws one warning for each httpHandler that does it under the request's context", async () => {
    const createHandler = () => httpHandler((ctx, _, response) => (response.end(), sleep(ctx, Infinity)));
    expectOneWarning(await logOf(createHandler()));
    sinon.restore();
    expectOneWarning(await logOf(createHandler()));
  });

  it('draws none under detach', async () => {
    const handler = httpHandler((ctx, _, response) => (response.end(), detach(ctx, 'mail', (own) => sleep(own, 1))));
    expect(await logOf(handler)).to.eql([]);
  });

  it('is not suspected when the client hangs up', async () => {
    async function hangUp(port, server) {
      const controller = new AbortController();
      const answer = fetch(`http://127.0.0.1:${port}`, controller).catch(String);
      const [request] = await once(server, 'request');
      controller.abort();
      await Promise.all([answer, requestContext(request).done]);
    }
    expect(
      await logOf(
        httpHandler((ctx) => sleep(ctx, Infinity)),
        hangUp,
      ),
    ).to.eql([]);
  });

  it("draws one from httpStatus in a framework's error handler", async () => {
    const routes = express();
    routes.get('/', (request, response) => (response.end(), sleep(requestContext(request), Infinity)));
    routes.use((error, request, _, next) => httpStatus(requestContext(request), error) ?? next(error));
    expectOneWarning(await logOf(routes));
  });
});
