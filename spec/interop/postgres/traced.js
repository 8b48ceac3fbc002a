// Gives up in each way, and prints how many of OpenTelemetry's spans began, and which never ended.
import { createRequire } from 'node:module';
import { PgInstrumentation } from '@opentelemetry/instrumentation-pg';
import { BasicTracerProvider } from '@opentelemetry/sdk-trace-base';
import { background } from 'stoptree';
import { query, withClient } from 'stoptree/pg';

const open = new Set();
let begun = 0;
const processor = { onStart: (span) => (begun++, open.add(span)), onEnd: (span) => open.delete(span) };
new PgInstrumentation().setTracerProvider(new BasicTracerProvider({ spanProcessors: [processor] }));
// The instrumentation patches only what is required after it.
const { Pool } = createRequire(import.meta.url)('pg');

const [connectionString, endless] = process.argv.slice(2);
// A timer of the pool that outlived its caller would keep this process alive.
const pool = new Pool({ connectionString, max: 1, connectionTimeoutMillis: 600_000 });
const ctx = background.withCancel();
const busy = withClient(ctx, pool, async (_, client) => {
  const statements = [client.query(endless), client.query('SELECT 1')];
  ctx.cancel();
  for (const statement of statements) await statement;
});
const waiting = Array.from({ length: 100 }, () => query(ctx, pool, 'SELECT 1'));
await Promise.allSettled([busy, ...waiting]);
await pool.end();
console.log(JSON.stringify({ begun, open: Array.from(open, ({ name }) => name) }));
