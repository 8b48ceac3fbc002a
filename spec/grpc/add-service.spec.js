import { Metadata, Server, ServerCredentials, status } from '@grpc/grpc-js';
import { expect } from 'chai';
import sinon from 'sinon';
import { background, sleep, snapshot } from 'stoptree';
import { addService, callUnary, createGrpcServer, StatusError } from 'stoptree/grpc';
import { Echo, handlersThat, KINDS } from '../fixtures/grpc/echo.js';
import { connectClient, openCall, startEcho, startGrpc } from '../support/grpc.js';
import { deferred, hasSettled } from '../support/promises.js';
import { afterSpec } from '../support/teardown.js';

const echo = (_, request) => request;
const throwing = (error) => handlersThat(() => Promise.reject(error));

describe('addService', () => {
  it('finds a handler by either spelling, whichever the definition uses', async () => {
    const { Unary, ServerStream } = Echo.service;
    const server = createGrpcServer();
    const definition = { unary: { ...Unary, originalName: undefined }, ServerStream };
    addService(server, definition, { Unary: echo, serverStream: (_, request) => [request] });
    const { client } = await startGrpc(server);
    for (const kind of ['unary', 'serverStream']) {
      expect(await openCall(client, kind).ended).to.deep.include({ code: 'OK', texts: ['hello'] });
    }
  });

  it('answers UNIMPLEMENTED for a method that is left out', async () => {
    const { client } = await startEcho({});
    for (const kind of KINDS) expect(await openCall(client, kind).ended).to.include({ code: 'UNIMPLEMENTED' });
  });

  it('takes an instance of a class, with helpers and `this`', async () => {
    class Handlers {
      shout = (text) => text.toUpperCase();
      unary(_, { text }) {
        return { text: this.shout(text) };
      }
    }
    const { client } = await startEcho(new Handlers());
    expect((await openCall(client, 'unary').ended).texts).to.deep.equal(['HELLO']);
  });

  it('hands over the call, for its metadata', async () => {
    const { client } = await startEcho({ unary: (_, __, call) => ({ text: call.metadata.get('user')[0] }) });
    const metadata = Metadata.fromHttp2Headers({ user: 'guest' });
    const response = await callUnary(background, (options, done) => client.unary({}, metadata, options, done));
    expect(response).to.deep.equal({ text: 'guest' });
  });

  for (const kind of KINDS) {
    it(`sends a StatusError from a ${kind} handler as it is`, async () => {
      const trailers = Metadata.fromHttp2Headers({ hint: 'look elsewhere' });
      const { client, errors } = await startEcho(throwing(new StatusError(status.NOT_FOUND, 'no café\n', trailers)));
      const { code, details, metadata } = await openCall(client, kind).ended;
      expect([code, details, metadata.get('hint')]).to.deep.equal(['NOT_FOUND', 'no café\n', ['look elsewhere']]);
      expect(errors).to.deep.equal([]);
    });

    it(`gives any other error of a ${kind} handler to onError, and the client UNKNOWN without its text`, async () => {
      const error = new Error('secret');
      const onError = sinon.spy((_, ctx) => snapshot(ctx).name);
      const { client } = await startEcho(throwing(error), { onError });
      expect(await openCall(client, kind).ended).to.include({ code: 'UNKNOWN', details: 'Unknown error' });
      expect(onError.args.map(([first]) => first)).to.deep.equal([error]);
      expect(onError.returnValues).to.deep.equal([client[kind].path]);
    });

    it(`is waited for while a ${kind} handler unwinds, and hears what it throws then`, async () => {
      const [entered, unwound] = [deferred(), deferred()];
      const { ctx, served, client, errors } = await startEcho(
        handlersThat(() => {
          entered.resolve();
          return unwound.promise;
        }),
      );
      const { ended } = openCall(client, kind);
      await entered.promise;
      ctx.cancel();
      await ended;
      await sleep(background, 10);
      expect(await hasSettled(served)).to.equal(false);
      const error = new Error('rollback failed');
      unwound.reject(error);
      await served;
      expect(errors).to.deep.equal([error]);
    });
  }

  const notStatuses = {
    'a DOMException': () => Promise.reject(new DOMException('secret', 'NotFoundError')),
    undefined: () => Promise.reject(undefined),
    "the timeout of the handler's own child context": async (ctx) => {
      const child = ctx.withTimeout(0);
      child.cancel();
      child.throwIfDone();
    },
    "a downstream call's error": async (ctx) => {
      const { client } = await startEcho(throwing(new StatusError(status.UNAUTHENTICATED, 'secret')));
      await callUnary(ctx, (options, done) => client.unary({}, options, done));
    },
  };
  for (const [name, work] of Object.entries(notStatuses)) {
    it(`does not take ${name} for a status`, async () => {
      const { client, errors } = await startEcho(handlersThat(work));
      expect(await openCall(client, 'unary').ended).to.include({ code: 'UNKNOWN', details: 'Unknown error' });
      expect(errors).to.have.length(1);
    });
  }

  it('writes a failure to the console by default, under the name of the method', async () => {
    const log = sinon.stub(console, 'error');
    const { client } = await startEcho(throwing(new Error('broken')), { onError: undefined });
    await openCall(client, 'unary').ended;
    expect(log.args.join()).to.include('"/test.Echo/Unary" failed: Error: broken');
  });

  for (const [kind, handler] of Object.entries({ unary: () => {}, serverStream: () => [undefined] })) {
    it(`reports a ${kind} response that cannot be serialized`, async () => {
      const { client, errors } = await startEcho({ [kind]: handler });
      expect(await openCall(client, kind).ended).to.include({ code: 'INTERNAL' });
      expect(errors.map(({ message }) => message)).to.deep.equal([
        `The handler of ${client[kind].path} gave a response that cannot be serialized.`,
      ]);
      expect(errors[0].cause).to.be.instanceOf(TypeError);
    });
  }

  for (const [kind, unary] of Object.entries({
    *generator() {
      yield {};
    },
    async *'async generator'() {
      yield {};
    },
  })) {
    it(`refuses a unary handler that is a ${kind}`, async () => {
      const { client, errors } = await startEcho({ unary });
      expect(await openCall(client, 'unary').ended).to.include({ code: 'UNKNOWN' });
      expect(errors[0].message).to.include('must be one response, not a stream');
    });
  }

  it('says what to do when its server was started without serveGrpc', async () => {
    const log = sinon.stub(console, 'error');
    const server = createGrpcServer();
    addService(server, Echo.service, { unary: echo });
    afterSpec(() => server.forceShutdown());
    const port = await new Promise((resolve) => {
      server.bindAsync('127.0.0.1:0', ServerCredentials.createInsecure(), (_, bound) => resolve(bound));
    });
    expect(await openCall(connectClient(port), 'unary').ended).to.include({ code: 'UNKNOWN' });
    expect(log.args.join()).to.include('start it with serveGrpc');
  });

  const mistakes = {
    'server must come from createGrpcServer': () => addService(new Server(), Echo.service, {}),
    "definition must be a service's definition, such as Greeter.service": (server) => addService(server, Echo, {}),
    "definition must be a service's definition": (server) => addService(server, { Echo }, {}),
    'handlers must be an object, got undefined': (server) => addService(server, Echo.service),
    'the handler unary must be a function, got 1': (server) => addService(server, Echo.service, { unary: 1 }),
    '"ClientStream", "Bidi", got "unray"': (server) => addService(server, Echo.service, { unray: echo }),
  };
  for (const [message, mistake] of Object.entries(mistakes)) {
    it(`refuses a wrong argument with: ${message}`, () => {
      expect(() => mistake(createGrpcServer())).to.throw(TypeError, message);
    });
  }
});

describe('StatusError', () => {
  it('is an Error with a code and details', () => {
    const error = new StatusError(status.NOT_FOUND, 'gone');
    expect(error).to.be.instanceOf(Error);
    expect(error).to.include({ name: 'StatusError', message: 'gone', code: status.NOT_FOUND, details: 'gone' });
  });

  it('can be sent with half a surrogate pair in its details', async () => {
    const { client } = await startEcho(throwing(new StatusError(status.ABORTED, '😀'.slice(0, 1))));
    expect(await openCall(client, 'bidi').ended).to.include({ code: 'ABORTED', details: '\ufffd' });
  });

  it('refuses what is no failing status', () => {
    expect(() => new StatusError(status.OK, '')).to.throw(RangeError, 'code must be a grpc.status other than OK');
    expect(() => new StatusError(404, '')).to.throw(RangeError, 'got 404');
    expect(() => new StatusError('NOT_FOUND', '')).to.throw(TypeError, 'got "NOT_FOUND"');
    expect(() => new StatusError(status.NOT_FOUND)).to.throw(TypeError, 'details must be a string');
    expect(() => new StatusError(status.NOT_FOUND, '', {})).to.throw(TypeError, 'metadata must be a grpc.Metadata');
  });
});
