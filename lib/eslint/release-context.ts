import type { Rule, Scope, SourceCode } from 'eslint';
import { Ownership } from './ownership.js';
import { Paths } from './paths.js';
import {
  ancestorsInFunction,
  ancestorsOf,
  type Call,
  contains,
  functionAround,
  isLoop,
  memberOf,
  type Node,
  type NodeOf,
  propertyName,
  readsOf,
  wrapped,
} from './syntax.js';
import { type TypeInfo, withTypes } from './type-info.js';

type Declarator = NodeOf<'VariableDeclarator'>;

const DERIVING = ['withCancel', 'withTimeout', 'withDeadline'];
/** Reading one of these starts nothing that could outlive the block. */
const MOMENTARY = ['cancel', 'drain', 'throwIfDone', 'err', 'draining', 'remaining', 'deadline', 'value'];

export const releaseContext: Rule.RuleModule = {
  meta: {
    type: 'problem',
    docs: { description: 'Release each derived context' },
    hasSuggestions: true,
    schema: [],
    messages: {
      dropped: 'Nothing can release this context. Keep it in a variable that is declared with `using`.',
      never: '`{{name}}` is never released. Declare it with `using`, or call `{{name}}.cancel()` in a `finally`.',
      somePath: '`{{name}}` is not released on every path. Declare it with `using`, or cancel it in a `finally`.',
      using: 'Release it at the end of this block, with `using`.',
    },
  },
  create: withTypes((context, types) => {
    const ownership = new Ownership(context.sourceCode, types);
    const paths = new Paths();
    const derivations: Call[] = [];

    const check = (call: Call): void => {
      const fate = ownership.fateOf(call);
      if (fate === 'settled') return;
      if (fate === 'used') return context.report({ node: call, messageId: 'dropped' });

      const settlements = ownership.settlementsOf(fate);
      const { parent } = wrapped(call);
      const declarator = parent?.type === 'VariableDeclarator' ? parent : undefined;
      // A context that is derived or assigned under a condition may well be released under the same one.
      if (settlements.length > 0 && !(declarator && hasLeakingPath(types, paths, declarator, settlements))) return;
      context.report({
        node: call,
        messageId: settlements.length > 0 ? 'somePath' : 'never',
        data: { name: fate.name },
        suggest: declarator ? suggestionsFor(context.sourceCode, declarator, fate) : [],
      });
    };

    return {
      ...paths.listeners,
      CallExpression(call) {
        if (isDerivation(types, call) && !lastsAsLongAsTheProgram(call)) derivations.push(call);
      },
      'Program:exit': () => derivations.forEach(check),
    };
  }),
};

function isDerivation(types: TypeInfo, { callee }: Call): boolean {
  if (callee.type !== 'MemberExpression' || !DERIVING.includes(propertyName(callee) ?? '')) return false;
  return types.mayBeContext(types.of(callee.object));
}

/** It is made once and has no timer, so leaving it costs nothing. */
function lastsAsLongAsTheProgram(call: Call): boolean {
  return propertyName(call.callee) === 'withCancel' && !functionAround(call) && !ancestorsOf(call).some(isLoop);
}

function hasLeakingPath(types: TypeInfo, paths: Paths, declarator: Declarator, settlements: Node[]): boolean {
  if (settlements.some((settlement) => isBeyondPaths(settlement, declarator))) return false;
  // A call that returns `never`, such as process.exit(), ends its path.
  const isDeadEnd = (node: Node): boolean => node.type === 'ExpressionStatement' && types.isNever(node.expression);
  return paths.escapes(declarator, (node) => settlements.includes(node) || isDeadEnd(node));
}

/** Paths do not show when a callback runs, that a loop runs at least once, or that a switch has every case. */
function isBeyondPaths(settlement: Node, declarator: Declarator): boolean {
  if (functionAround(settlement) !== functionAround(declarator)) return true;
  const between = ancestorsInFunction(settlement).filter((each) => !contains(each, declarator));
  return between.some(
    (each) => isLoop(each) || (each.type === 'SwitchStatement' && each.cases.every(({ test }) => test)),
  );
}

function suggestionsFor(
  source: SourceCode,
  { parent: declaration }: Declarator,
  variable: Scope.Variable,
): Rule.SuggestionReportDescriptor[] {
  if (declaration.type !== 'VariableDeclaration' || declaration.kind !== 'const') return [];
  const block = declaration.parent;
  if (declaration.declarations.length > 1 || !['BlockStatement', 'Program'].includes(block.type)) return [];
  if (!readsOf(variable).every((read) => endsWithin(block, read))) return [];
  return [{ messageId: 'using', fix: (fixer) => fixer.replaceText(source.getFirstToken(declaration)!, 'using') }];
}

/** `using` would cancel work that the block starts and does not await. */
function endsWithin(block: Node, read: Node): boolean {
  if (functionAround(read) === functionAround(block) && MOMENTARY.includes(propertyName(memberOf(read)) ?? ''))
    return true;
  const inBlock = ancestorsOf(read).filter((each) => each !== block && contains(block, each));
  return inBlock.some(
    (each) =>
      functionAround(each) === functionAround(block) &&
      (each.type === 'AwaitExpression' || (each.type === 'ForOfStatement' && each.await && contains(each.right, read))),
  );
}
