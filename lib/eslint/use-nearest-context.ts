import type { Rule, SourceCode } from 'eslint';
import { mayRunAfterEnd } from './after-the-end.js';
import { type GivenContext, givenContext } from './given-context.js';
import {
  ancestorsInFunction,
  callTaking,
  contains,
  isDetached,
  memberOf,
  type Node,
  type NodeOf,
  propertyName,
  readsOf,
  wrapped,
} from './syntax.js';
import { type TypeInfo, withTypes } from './type-info.js';

/** The members through which a context comes to govern other work. */
const GOVERNING = ['signal', 'withCancel', 'withTimeout', 'withDeadline', 'withValue'];

/** These only ask about a context, or take it as a fallback. */
const INSPECTORS = [
  'endedBy',
  'snapshot',
  'httpStatus',
  'assertIdle',
  'assertReleased',
  'requestContext',
  'callContext',
];

export const useNearestContext: Rule.RuleModule = {
  meta: {
    type: 'problem',
    docs: { description: 'Pass on the context that a function was given, not an outer one' },
    hasSuggestions: true,
    schema: [],
    messages: {
      outer: 'This function was given a context, but passes on `{{outer}}`. The work will not stop with its own.',
      replace: 'Use `{{replacement}}`.',
      declare: 'Take `{{outer}}` as a parameter.',
    },
  },
  create: withTypes((context, types) => {
    const source = context.sourceCode;
    const check = (node: NodeOf<'Identifier'>, declaration: Node): void => {
      if (!isPassedOn(types, node) || isDetached(node)) return;
      const given = givenContext(source, types, node);
      if (!given || contains(given.receiver, declaration) || isJoinedWithGiven(node, given)) return;
      if (isDrainForResource(types, node, given) || mayRunAfterEnd(source, types, node, given)) return;
      const suggest = suggestionsFor(source, node, given);
      context.report({ node, messageId: 'outer', data: { outer: node.name }, suggest });
    };
    return {
      'Program:exit'() {
        for (const variable of source.scopeManager.scopes.flatMap((scope) => scope.variables)) {
          const [declaration] = variable.identifiers;
          if (!declaration) continue;
          for (const read of readsOf(variable)) check(read as NodeOf<'Identifier'>, declaration as Node);
        }
      },
    };
  }),
};

function isPassedOn(types: TypeInfo, node: Node): boolean {
  const member = memberOf(node);
  if (member) {
    const name = propertyName(member) ?? '';
    if (name === 'untilDrain') return isPassedOn(types, member);
    // In `outer.signal.aborted` it is only looked at.
    if (name === 'signal' && memberOf(member)) return false;
    return GOVERNING.includes(name) && types.isContext(types.of(node));
  }
  const argument = wrapped(node);
  const call = callTaking(argument);
  if (!call || !types.isContext(types.of(node)) || !types.isLentAt(argument)) return false;
  return !INSPECTORS.includes(types.declaredNameOf(call) ?? '');
}

/** A call that gets both contexts, as `ctx.withCancel({ signal: outer.signal })` does, has not confused them. */
function isJoinedWithGiven(node: Node, { parameter }: GivenContext): boolean {
  const call = ancestorsInFunction(node).find(({ type }) => type === 'CallExpression' || type === 'NewExpression');
  return call !== undefined && parameter !== undefined && readsOf(parameter).some((read) => contains(call, read));
}

/** The context that opens a resource sees no drain, so only an outer one can offer it. */
function isDrainForResource(types: TypeInfo, node: Node, { receiver }: GivenContext): boolean {
  const member = memberOf(node);
  if (!member || propertyName(member) !== 'untilDrain') return false;
  const call = callTaking(receiver);
  return call?.arguments[1] === receiver && types.declaredNameOf(call) === 'resource';
}

function suggestionsFor(
  source: SourceCode,
  node: NodeOf<'Identifier'>,
  { receiver, parameter, name }: GivenContext,
): Rule.SuggestionReportDescriptor[] {
  if (name !== undefined) {
    const replacements = node.name === 'background' ? [name, `${name}.withoutCancel()`] : [name];
    return replacements.map((replacement) => ({
      messageId: 'replace',
      data: { replacement },
      fix: (fixer) => fixer.replaceText(node, replacement),
    }));
  }
  if (parameter || node.name === 'background') return [];
  const opening = source.getFirstToken(receiver, ({ value }) => value === '(')!;
  return [
    { messageId: 'declare', data: { outer: node.name }, fix: (fixer) => fixer.insertTextAfter(opening, node.name) },
  ];
}
