import { expect } from 'chai';
import { clientRows } from '../../support/manual.js';

describe('the table of clients', () => {
  it('has only rows that the specs beside this one run', () => {
    const sections = new Set(clientRows().map(({ section }) => section));
    expect([...sections]).to.eql(['http', 'pg-and-query-builders', 'postgresjs', 'mysql2', 'mongodb', 'redis']);
  });
});
