/** What the Express routes answer, from a database or from another service. */
export const ORDER = { id: 7, customer: 'customer 7', item: 'item 7', quantity: 8, status: 'paid' };

export const SELECT_ORDER = 'SELECT id, customer, item, quantity, status FROM orders WHERE id = $1';

export async function createOrders(client) {
  await client.connect();
  await client.query(`
    CREATE TABLE orders (id int PRIMARY KEY, customer text, item text, quantity int, status text);
    INSERT INTO orders SELECT n, 'customer ' || n, 'item ' || n, 1 + n % 9, 'paid' FROM generate_series(1, 10000) AS n;
    ANALYZE orders`);
  await client.end();
}
