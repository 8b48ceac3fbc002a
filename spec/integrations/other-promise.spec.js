import { expect } from 'chai';
import { startProgram } from '../support/program.js';

describe('the integrations, in a program that has replaced the global Promise', () => {
  it('answer as ever, and make a stop wait for an async function', async () => {
    const { code, stdout } = await startProgram('spec/fixtures/integrations/other-promise.js').exited;
    expect([code, stdout]).to.deep.equal([0, 'from Fastify\nfrom Nest\nthe filter has finished\nstopped\n']);
  });
});
