import { expect } from 'chai';
import { blocksUnder } from '../support/manual.js';
import { createReadersProject } from './manual-project.js';

const READERS_CODE = `
  import { Controller, Get, Module } from '@nestjs/common';
  import { RequestContext } from 'stoptree/nest';

  @Controller('orders')
  class OrdersController {
    @Get()
    list(@RequestContext() ctx) {
      return { draining: ctx.draining };
    }
  }

  @Module({ controllers: [OrdersController] })
  class AppModule {}

  globalThis.AppModule = AppModule;
`;
const ANY_PORT = "listen: { host: '127.0.0.1', port: 0 }, onListening: ({ port }) => console.log(`port ${port}.`)";

/** The recipe is printed for Nest's default adapter, which is Express. */
const ADAPTERS = {
  Express: (code) => code,
  Fastify: (code) =>
    `import { FastifyAdapter } from '@nestjs/platform-fastify';\n${code}`.replace(
      /(NestFactory\.create\(.*?\})\);/s,
      '$1, new FastifyAdapter());',
    ),
};

describe('the recipe for readiness in Nest', () => {
  let project;
  before(async () => {
    project = await createReadersProject('@nestjs/common', '@nestjs/core', '@nestjs/platform-fastify', 'rxjs');
    project.write('tsconfig.json', JSON.stringify({ compilerOptions: { experimentalDecorators: true } }));
    project.write('readers-code.ts', READERS_CODE);
  });

  for (const [adapter, adapt] of Object.entries(ADAPTERS)) {
    it(`answers 503 during the drain delay while another route serves, on ${adapter}`, async () => {
      const [recipe] = blocksUnder('docs/recipes.md', 'readiness-in-nest');
      project.write('main.ts', adapt(recipe).replace('listen: { port: 8080 }', ANY_PORT));
      const program = project.start(['--import', './readers-code.ts', 'main.ts']);
      const [, port] = await program.waitFor(/port (\d+)\./);
      async function ask(path) {
        const response = await fetch(`http://127.0.0.1:${port}/${path}`);
        const isExpress = response.headers.get('x-powered-by') === 'Express';
        expect(isExpress).to.equal(adapter === 'Express');
        return { status: response.status, body: await response.text() };
      }
      expect(await ask('readyz')).to.include({ status: 200 });

      program.kill('SIGTERM');
      await program.waitFor(/stopping \(SIGTERM\)/);
      expect(await ask('readyz')).to.include({ status: 503 });
      expect(await ask('orders')).to.eql({ status: 200, body: '{"draining":false}' });

      const { code, stdout } = await program.exited;
      expect(stdout).to.include('stopped cleanly').and.not.include('ERROR');
      expect(code).to.equal(0);
    });
  }
});
