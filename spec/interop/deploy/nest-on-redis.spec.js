import { BullModule, Processor, WorkerHost } from '@nestjs/bullmq';
import { Controller } from '@nestjs/common';
import { ClientProxyFactory, MessagePattern, Transport } from '@nestjs/microservices';
import { Queue } from 'bullmq';
import { expect } from 'chai';
import { firstValueFrom } from 'rxjs';
import { background } from 'stoptree';
import { RequestContext } from 'stoptree/nest';
import { decoratedClass, expectCloseAfter, serveMicroservice, serveModule } from '../../integrations/nest-modules.js';
import { slowWork } from '../../integrations/shared-behaviours.js';
import { afterSpec } from '../../support/teardown.js';
import { startRedisServer } from './redis-server.js';

describe('serveNest, on a real Redis', () => {
  it('answers a message of the Redis transport that is in hand at the drain, before the hooks', async () => {
    const { hostname: host, port } = new URL((await startRedisServer()).url);
    const transport = { transport: Transport.REDIS, options: { host, port: Number(port) } };
    const work = slowWork();
    const parts = { onClass: [Controller()], onMethod: [MessagePattern('place')], onParameters: [RequestContext()] };
    const app = await serveMicroservice({ controllers: [decoratedClass(work.run, parts)] }, transport);
    const client = ClientProxyFactory.create(transport);
    afterSpec(() => client.close());

    const reply = firstValueFrom(client.send('place', {}));
    const ctx = await work.arrived;
    await expectCloseAfter(app, work, 'Shop.place');
    expect([await reply, ctx.err.cause, app.address]).to.eql([{ text: 'placed' }, 'finished', '']);
    expect(app.entries).to.eql([]);
  });

  it('completes the BullMQ job in hand before the hooks, and takes no other', async () => {
    const connection = { url: (await startRedisServer()).url };
    const work = slowWork();
    class Orders extends WorkerHost {
      process() {
        return work.run(background);
      }
    }
    Processor('orders')(Orders);
    const imports = [BullModule.forRoot({ connection }), BullModule.registerQueue({ name: 'orders' })];
    const app = await serveModule({ imports, providers: [Orders] });
    const queue = new Queue('orders', { connection });
    afterSpec(() => queue.close());

    const jobs = await queue.addBulk(['tea', 'milk'].map((data) => ({ name: 'order', data })));
    await work.arrived;
    await expectCloseAfter(app, work, 'Orders.process');
    expect(await Promise.all(jobs.map((job) => job.getState()))).to.eql(['completed', 'waiting']);
  });
});
