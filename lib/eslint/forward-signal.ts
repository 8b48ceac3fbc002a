import type { Rule, SourceCode } from 'eslint';
import { mayRunAfterEnd } from './after-the-end.js';
import { type GivenContext, givenContext, runsWithinCaller } from './given-context.js';
import { type Call, isDetached, type Node } from './syntax.js';
import { type TypeInfo, withTypes } from './type-info.js';

type Argument = Call['arguments'][number];

export const forwardSignal: Rule.RuleModule = {
  meta: {
    type: 'problem',
    docs: { description: "Give a context's signal to each call that takes one" },
    hasSuggestions: true,
    schema: [],
    messages: {
      missing: 'This call takes a `signal` option and gets none, so it will run on when the context is done.',
      add: 'Pass `{{option}}`.',
    },
  },
  create: withTypes((context, types) => ({
    CallExpression(call) {
      const given = givenContext(context.sourceCode, types, call);
      if (!given || isDetached(call) || !startsWork(types, call)) return;
      if (hasDeclined(context.sourceCode, types, given)) return;
      const position = types.parametersOf(call).findLastIndex((type) => types.hasSignalOption(type, call));
      if (position < 0 || !isPlainlyWithoutSignal(call.arguments[position])) return;
      if (call.arguments.some((argument) => mayCarrySignal(types, argument))) return;
      if (isCleanup(context.sourceCode, types, call, given)) return;
      const option = `signal: ${given.name}.signal`;
      const fix = given.name === undefined ? undefined : fixFor(context.sourceCode, call, position, option);
      const suggest = fix ? [{ messageId: 'add', data: { option }, fix }] : [];
      context.report({ node: call, messageId: 'missing', suggest });
    },
  })),
};

/** A callback with no parameters, such as a short cleanup, has no use for its context, unless it is part of other work. */
function hasDeclined(source: SourceCode, types: TypeInfo, { receiver, parameter }: GivenContext): boolean {
  return !parameter && !(runsWithinCaller(receiver) && givenContext(source, types, receiver));
}

/** A callback with no parameters is part of the work around it, so it is a cleanup if that work is one. */
function isCleanup(source: SourceCode, types: TypeInfo, node: Node, given: GivenContext): boolean {
  if (mayRunAfterEnd(source, types, node, given)) return true;
  const outer = given.parameter ? undefined : givenContext(source, types, given.receiver);
  return outer !== undefined && isCleanup(source, types, given.receiver, outer);
}

/** A listener, a socket or a stream takes a signal too, but is often meant to outlive the function that opens it. */
function startsWork(types: TypeInfo, call: Call): boolean {
  return types.alternatives(types.of(call)).some((result) => {
    const isProcessOrRequest = /^(ChildProcess|ClientRequest)/.test(result.getSymbol()?.name ?? '');
    return isProcessOrRequest || types.has(result, 'then') || types.has(result, 'next');
  });
}

/** Options that were made elsewhere may hold more than their type says. */
function isPlainlyWithoutSignal(options: Argument | undefined): boolean {
  if (options === undefined || options.type === 'Literal' || options.type === 'TemplateLiteral') return true;
  if (options.type !== 'ObjectExpression') return false;
  return options.properties.every((property) => property.type === 'Property' && !property.computed);
}

/** A context or a Request has a `signal`, as options do. */
function mayCarrySignal(types: TypeInfo, argument: Argument): boolean {
  if (argument.type === 'SpreadElement') return true;
  return types.alternatives(types.of(argument)).some((type) => types.has(type, 'signal') || types.has(type, 'aborted'));
}

function fixFor(source: SourceCode, call: Call, position: number, option: string): Rule.ReportFixer | undefined {
  const options = call.arguments[position];
  if (!options) {
    const skipped = 'undefined, '.repeat(position - call.arguments.length);
    return appendTo(source, call, `${skipped}{ ${option} }`);
  }
  if (options.type !== 'ObjectExpression') return undefined;
  if (options.properties.length === 0) return (fixer) => fixer.replaceText(options, `{ ${option} }`);
  return appendTo(source, options, option);
}

/** Adds an item to the arguments or the properties with which `list` ends. */
function appendTo(source: SourceCode, list: Call | Argument, item: string): Rule.ReportFixer {
  const last = source.getLastToken(list, 1)!;
  const separator = { '(': '', ',': ' ' }[last.value] ?? ', ';
  return (fixer) => fixer.insertTextAfter(last, separator + item);
}
