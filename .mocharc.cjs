// `npm test` takes about a minute, and has specs of every entry point. `npm run test:all` adds the slow kinds below.
const all = require('./spec/mocharc.json');

const SLOW = {
  sweeps: ['sweeps/*', 'testing/cancel-everywhere'],
  properties: ['integrations/as-bare/*', 'net/any-client', '{lifecycle,stream}/random', 'work/outcome'],
  atScale: ['{context,lifecycle}/scale', 'http/load', 'lifecycle/limits', 'tasks/{many,retention}', 'work/group'],
  withCompiler: ['examples/*', 'eslint/{after-the-end,forward-signal,no-using-*,use-nearest-*}', 'worker/typescript'],
  withTracing: ['trace/*', 'process/stuck'],
  withRealDelays: ['net/{delivery,settling}', 'integrations/{fastify-work,nest-*}', 'grpc/keepalive'],
  withManyProcesses: [
    'child/{parent,supervisor}',
    'lifecycle/odd-values',
    'node-internals/*',
    'process/{as-bare,ending,output,silence}',
  ],
};

const slowFiles = Object.values(SLOW).flatMap((names) => names.map((name) => `spec/${name}.spec.js`));

module.exports = { ...all, ignore: [...all.ignore, ...slowFiles] };
