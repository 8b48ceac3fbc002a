import { assertReleased, testContext } from 'stoptree/testing';
import { afterSpec } from './teardown.js';

/** A root for one spec, which fails unless every context derived under it has been released by its end. */
export function checkedRoot(options) {
  const root = testContext(options);
  afterSpec(() => {
    try {
      assertReleased(root);
    } finally {
      root.cancel();
    }
  });
  return root;
}
