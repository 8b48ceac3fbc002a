import express from 'express';
import pg from 'pg';
import { requestContext } from 'stoptree/http';
import { query } from 'stoptree/pg';
import { SELECT_ORDER } from './orders.js';
import { bare, served, TIMEOUT } from './serve.js';

const [kind, connectionString] = process.argv.slice(2);
const pool = new pg.Pool({ connectionString });
const routes = express();

if (kind === 'bare') {
  routes.get('/orders/:id', async (request, response) => {
    const { rows } = await pool.query(SELECT_ORDER, [request.params.id]);
    response.json(rows[0]);
  });
  bare(routes);
} else {
  routes.get('/orders/:id', async (request, response) => {
    const { rows } = await query(requestContext(request), pool, SELECT_ORDER, [request.params.id]);
    response.json(rows[0]);
  });
  served(routes, TIMEOUT);
}
