// Where `using` is not native, esbuild 0.28.2 keeps a block's error in a `var`, and never clears it. If the same call of
// the function enters that block again, the block runs, and then throws the old error. So the fault needs a loop, and
// inside that loop a `try` that lets it go on.

import type { Rule } from 'eslint';
import { ancestorsInFunction, isLoop, type Node, type NodeOf } from './syntax.js';

export const noUsingInRetryLoop: Rule.RuleModule = {
  meta: {
    type: 'problem',
    docs: { description: 'Keep `using` out of a `try` in a loop, where esbuild miscompiles it' },
    schema: [],
    messages: {
      miscompiled:
        'esbuild, which tsx and Vitest may use, miscompiles this `using`: once a turn of the loop has thrown, each later success ' +
        'throws that error again. Use `retry`, or move the work into `step` or another function.',
    },
  },
  create: (context) => ({
    VariableDeclaration(declaration) {
      if (!declaration.kind.endsWith('using')) return;
      // esbuild leaves this kind as it is.
      if (declaration.parent.type === 'ForStatement') return;
      if (runsAgainAfterThrow(declaration)) context.report({ node: declaration, messageId: 'miscompiled' });
    },
  }),
};

/** Follows an error from `node` outwards, through each `try` that may stop it. */
function runsAgainAfterThrow(node: Node): boolean {
  const [parent] = ancestorsInFunction(node);
  if (!parent) return false;
  if (parent.type !== 'TryStatement' || node === parent.finalizer) return runsAgainAfterThrow(parent);

  const { block, handler, finalizer } = parent;
  const afterCatch: Way[] = handler && node === block ? waysOut(handler.body as Node) : ['throw'];
  const afterFinally: Way[] = finalizer ? waysOut(finalizer as Node) : ['end'];
  // A `finally` that comes to its end leaves things as they were.
  const ways = afterFinally.flatMap((way) => (way === 'end' ? afterCatch : way));
  return ways.some((way) => {
    if (way === 'throw') return runsAgainAfterThrow(parent);
    if (way === 'end') return isInLoop(parent);
    return way.type === 'ContinueStatement' || isInLoop(targetOf(way));
  });
}

/** A way to leave a statement and stay in the function. */
type Way = 'end' | 'throw' | NodeOf<'BreakStatement' | 'ContinueStatement'>;

function waysOut(node: Node): Way[] {
  switch (node.type) {
    case 'ReturnStatement':
      return [];
    case 'ThrowStatement':
      return ['throw'];
    case 'BreakStatement':
    case 'ContinueStatement':
      return [node];
    case 'BlockStatement': {
      const ways = (node.body as Node[]).map(waysOut);
      const early = ways.flat().filter((way) => way !== 'end');
      return ways.every((each) => each.includes('end')) ? [...early, 'end'] : early;
    }
    case 'IfStatement': {
      const otherwise: Way[] = node.alternate ? waysOut(node.alternate as Node) : ['end'];
      return [...waysOut(node.consequent as Node), ...otherwise];
    }
    default:
      return ['end'];
  }
}

function targetOf(jump: NodeOf<'BreakStatement'>): Node {
  return ancestorsInFunction(jump).find((each) => {
    if (jump.label) return each.type === 'LabeledStatement' && each.label.name === jump.label.name;
    return isLoop(each) || each.type === 'SwitchStatement';
  })!;
}

function isInLoop(node: Node): boolean {
  return ancestorsInFunction(node).some(isLoop);
}
