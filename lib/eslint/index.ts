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

/**
 * For ESLint 9 and later. `configs.recommended` is one flat config. The first three rules know a context by its type,
 * from typescript-eslint. Without type information they skip a JavaScript file, and throw for a TypeScript file.
 */
const plugin: {
  meta: { name: string };
  configs: { recommended: Linter.Config };
  rules: {
    /**
     * A derived context is dropped, or on some path is neither released, returned nor handed on. It follows `return`,
     * `throw` and branches, but not an error that a call might throw before `cancel()`. A plain `withCancel()` at the
     * top of a module needs no release.
     */
    'release-context': Rule.RuleModule;
    /**
     * A function that was given a context, as a parameter, passes on an outer one or `background`. A context in a field
     * is not taken for an outer one. It skips a call that is marked with `void`, a callback that may run later, and
     * code that runs after the context is done: `catch`, `finally`, disposers and what `ctx.err` guards.
     */
    'use-nearest-context': Rule.RuleModule;
    /**
     * A call takes a `signal` option and gets none, in a function that was given a context. It skips what
     * `use-nearest-context` skips, options that were built elsewhere, and calls that open a stream or a socket.
     */
    'forward-signal': Rule.RuleModule;
    /**
     * A `using`, `await using` or `for (using …)` of any value is inside a `try` in a loop, where esbuild miscompiles
     * it. One before the `try` is safe, and so is code that tsc compiles or that Node 24 runs as it is.
     */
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
