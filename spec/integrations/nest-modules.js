import { once } from 'node:events';
import { createServer } from 'node:net';
import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { serveNest } from 'stoptree/nest';
import { formatSnapshot, snapshot } from 'stoptree';
import { expect } from 'chai';
import { loggedRoot } from '../support/presumed.js';
import { deferred, hasSettled } from '../support/promises.js';
import { LOOPBACK, outlastLinger, startServing } from '../support/sockets.js';
import { afterSpec } from '../support/teardown.js';

/** A class with one method, as TypeScript would decorate it. Each list has decorators for the part of its name. */
export function decoratedClass(handle, { name = 'place', onClass = [], onMethod = [], onParameters = [] }) {
  class Shop {
    [name](...args) {
      return handle.apply(this, args);
    }
  }
  for (const [index, decorate] of onParameters.entries()) decorate(Shop.prototype, name, index);
  const method = Object.getOwnPropertyDescriptor(Shop.prototype, name);
  for (const decorate of onMethod) decorate(Shop.prototype, name, method);
  for (const decorate of onClass) decorate(Shop);
  return Shop;
}

/** `events` gets 'destroyed' from `onModuleDestroy`, and `logged` what Nest logs as a warning or worse. */
export function moduleOf(metadata) {
  const [events, logged] = [[], []];
  class Root {
    onModuleDestroy() {
      events.push('destroyed');
    }
  }
  Module(metadata)(Root);
  const record = (message) => logged.push(String(message));
  return { Root, events, logged, options: { logger: { log() {}, warn: record, error: record }, abortOnError: false } };
}

/** Serves an HTTP application. `prepare` gets it before `serveNest` does. */
export async function serveModule(metadata, { adapter, prepare, ...serveOptions } = {}) {
  const { Root, options, ...records } = moduleOf(metadata);
  const nest = await NestFactory.create(Root, ...(adapter ? [adapter] : []), options);
  await prepare?.(nest);
  const { root, ...log } = loggedRoot();
  const serving = await startServing((ctx, all) => serveNest(ctx, nest, all), { root, linger: 20, ...serveOptions });
  return { nest, ...records, ...log, ...serving };
}

/** Serves a microservice alone. */
export async function serveMicroservice(metadata, transport) {
  const { Root, options, ...records } = moduleOf(metadata);
  const nest = await NestFactory.createMicroservice(Root, { ...options, ...transport });
  const { root, ...log } = loggedRoot();
  const ctx = root.withCancel({ name: 'server' });
  const listening = deferred();
  const served = serveNest(ctx, nest, { onListening: listening.resolve });
  afterSpec(() => {
    ctx.cancel();
    return served;
  });
  return { nest, ...records, ...log, ctx, served, address: await Promise.race([listening.promise, served]) };
}

/** Drains the application, and checks that it waits under this name until `work` is finished, and closes only then. */
export async function expectCloseAfter(app, work, name) {
  app.ctx.drain();
  for (let round = 0; round < 5; round++) await outlastLinger();
  const [hasEnded, running] = [await hasSettled(app.served), formatSnapshot(snapshot(app.ctx))];
  app.events.push('finished');
  work.finish({ text: 'placed' });
  await app.served;
  expect(hasEnded, 'it had ended').to.equal(false);
  expect(running).to.include(name);
  expect(app.events).to.eql(['finished', 'destroyed']);
  expect([app.logged, app.unfinished()]).to.eql([[], []]);
}

/** Nest's transports do not tell which port they were given for 0. */
export async function freePort() {
  const probe = createServer().listen(LOOPBACK);
  await once(probe, 'listening');
  const { port } = probe.address();
  await once(probe.close(), 'close');
  return port;
}
