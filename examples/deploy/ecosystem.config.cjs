// pm2 start ecosystem.config.cjs
const { INSTANCES = '1', STOP_BY = process.platform === 'win32' ? 'message' : 'signal' } = process.env;

module.exports = {
  apps: [
    {
      name: 'web',
      cwd: __dirname,
      script: 'server.js',
      exec_mode: INSTANCES === '1' ? 'fork' : 'cluster',
      instances: Number(INSTANCES),
      merge_logs: true,
      // A reload stops an old process only when the new one has said 'ready'.
      wait_ready: true,
      listen_timeout: 30_000,
      shutdown_with_message: STOP_BY === 'message',
      // PM2's own 1.6 s would cut the 7 s of grace and 2 s of cleanup short.
      kill_timeout: 10_000,
      // Otherwise the signal also goes to child processes, whose stop is the program's to arrange.
      treekill: false,
    },
  ],
};
