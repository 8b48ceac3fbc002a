import sinon from 'sinon';
import { runTeardowns } from './teardown.js';

export const mochaHooks = {
  async afterEach() {
    sinon.restore();
    await runTeardowns();
  },
};
