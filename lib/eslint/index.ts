import type { Linter, Rule } from 'eslint';
import { forwardSignal } from './forward-signal.js';
import { noUsingInRetryLoop } from './no-using-in-retry-loop.js';
import { releaseContext } from './release-context.js';
import { useNearestContext } from './use-nearest-context.js';

const recommended: Linter.Config = {
  name: 'stoptree/recommended',
  rules: {
    'stoptree/release-context': 'error',
    'stoptree/use-nearest-context': 'error',
    'stoptree/forward-signal': 'error',
    'stoptree/no-using-in-retry-loop': 'error',
  },
};

/** For ESLint 9 and later, with typescript-eslint's type information. `configs.recommended` is one flat config. */
const plugin: {
  meta: { name: string };
  configs: { recommended: Linter.Config };
  rules: {
    /** A derived context is dropped, or on some path is neither released, returned nor handed on. */
    'release-context': Rule.RuleModule;
    /** A function that was given a context passes on an outer one, or `background`. */
    'use-nearest-context': Rule.RuleModule;
    /** A call takes a `signal` option and gets none, in a function that was given a context. */
    'forward-signal': Rule.RuleModule;
    /** A `using` is inside a `try` in a loop, where esbuild miscompiles it. */
    'no-using-in-retry-loop': Rule.RuleModule;
  };
} = {
  meta: { name: 'stoptree' },
  configs: { recommended },
  rules: {
    'release-context': releaseContext,
    'use-nearest-context': useNearestContext,
    'forward-signal': forwardSignal,
    'no-using-in-retry-loop': noUsingInRetryLoop,
  },
};

recommended.plugins = { stoptree: plugin };

export default plugin;
