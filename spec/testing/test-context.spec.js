import { expect } from 'chai';
import { assertReleased, testContext } from 'stoptree/testing';

describe('assertReleased', () => {
  it('names a context that was never released, with its file and line', () => {
    const root = testContext();
    root.withCancel({ name: 'forgotten' });
    expect(() => assertReleased(root)).to.throw(/"forgotten", derived at .*test-context\.spec\.js:\d+/);
  });
});
