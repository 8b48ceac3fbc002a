// It runs beside the packages of the folder `unsupported`.
import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { expect } from 'chai';
import { Linter } from 'eslint';
import Fastify from 'fastify';
import { background } from 'stoptree';
import stoptree from 'stoptree/eslint';
import { contextPlugin } from 'stoptree/fastify';
import { serveNest } from 'stoptree/nest';
import { query } from 'stoptree/pg';
import { insert, useDatabase } from '../interop/postgres/database.js';
import { rejection } from '../support/promises.js';
import { LOOPBACK } from '../support/sockets.js';

describe('a peer that is too old is refused by name', () => {
  const database = useDatabase();

  it('@grpc/grpc-js 1.11', async () => {
    expect((await rejection(import('stoptree/grpc'))).message).to.include('needs @grpc/grpc-js 1.12 or later');
  });

  it('Fastify 4', async () => {
    const { message } = await rejection(Fastify().register(contextPlugin).ready());
    expect(message).to.match(/stoptree - expected '5\.x' fastify version, '4\.29\.1' is installed/);
  });

  it('Nest 9', async () => {
    class Empty {}
    Module({})(Empty);
    const app = await NestFactory.create(Empty, { logger: false });
    const { message } = await rejection(serveNest(background, app, { listen: LOOPBACK }));
    expect(message).to.include('needs @nestjs/core and @nestjs/common 10 or later');
  });

  it('pg 8.6, before it has run anything', async () => {
    const { message } = await rejection(query(background, database.pool(), insert('never')));
    expect(message).to.include('needs pg 8.7 or later');
    expect(await database.notes()).to.deep.equal([]);
  });

  it('ESLint 8', () => {
    const lint = () => new Linter({ configType: 'flat' }).verify('', [stoptree.configs.recommended]);
    expect(lint).to.throw('needs ESLint 9 or later');
  });
});
