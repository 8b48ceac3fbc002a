import { every } from 'stoptree';
import { main } from 'stoptree/process';

await main((ctx, app) => {
  app.defer('goodbye', () => console.log('cleaned up'));
  app.service('beat', async (ctx) => {
    await every(ctx, 60_000, () => console.log('running'));
    console.log('drained');
  });
});
