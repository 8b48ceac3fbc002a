import type { Pool } from 'pg';
import type { Context } from 'stoptree';
import { query, transaction, UnknownOutcomeError, withClient } from 'stoptree/pg';

export async function useDatabase(ctx: Context, pool: Pool): Promise<number[]> {
  const { rows } = await query<{ id: number }>(ctx, pool, 'SELECT $1::int AS id', [1]);
  const named = await query(ctx, pool, { name: 'count', text: 'SELECT 1' });
  const count = await transaction(ctx, pool, async (_ctx, client) => (await client.query('SELECT 1')).rows.length);
  const port = await withClient(ctx, pool, (_ctx, client) => client.port);
  // @ts-expect-error The context comes first.
  await query(pool, 'SELECT 1');
  return [...rows.map((row) => row.id), named.rows.length, count, port];
}

export function codeIfUnknown(error: unknown): '08007' | undefined {
  return error instanceof UnknownOutcomeError ? error.code : undefined;
}
