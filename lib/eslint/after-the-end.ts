// Finds the code that is meant to run although its function's context is done. Giving that context or its signal to
// such code would stop it from running at all, so no rule may ask for that.

import type { SourceCode } from 'eslint';
import { ContextReader, type State } from './context-reader.js';
import type { GivenContext } from './given-context.js';
import { type Call, descendantsInFunction, isFunction, isLoop, type Node, propertyName } from './syntax.js';
import type { TypeInfo } from './type-info.js';

/** For each function, the position of the callback that it calls after a failure, as a cleanup, or under a new context. */
const LATE_CALLBACKS = new Map([
  ['catch', 0],
  ['finally', 0],
  ['then', 1],
  ['defer', -1],
  ['adopt', 1],
  ['resource', 2],
  ['detach', 2],
]);

/** It goes back from `node` to the start of the function that was given the context. The nearest evidence decides. */
export function mayRunAfterEnd(source: SourceCode, types: TypeInfo, node: Node, given: GivenContext): boolean {
  const reader = new ContextReader(source, types, given.parameter);
  return new Evidence(source, types, reader).stateAt(node, given.receiver) === 'done';
}

class Evidence {
  readonly #source: SourceCode;
  readonly #types: TypeInfo;
  readonly #reader: ContextReader;

  constructor(source: SourceCode, types: TypeInfo, reader: ContextReader) {
    this.#source = source;
    this.#types = types;
    this.#reader = reader;
  }

  /** What the code inside `outer` shows of the context by the time that `node` runs. */
  stateAt(node: Node, outer: Node): State {
    for (let child = node; child !== outer; child = child.parent!) {
      const state = this.#stateAfterAll(statementsBefore(child)) ?? this.#stateOnEntering(child);
      if (state) return state;
    }
    return undefined;
  }

  /** What follows from the place that `child` has in its parent. */
  #stateOnEntering(child: Node): State {
    const parent = child.parent!;
    switch (parent.type) {
      case 'TryStatement':
        return child === parent.block ? undefined : 'done';
      case 'IfStatement':
      case 'ConditionalExpression':
        if (child === parent.test) return undefined;
        return this.#reader.stateIf(parent.test as Node, child === parent.consequent);
      case 'LogicalExpression':
        if (child === parent.left) return undefined;
        return this.#reader.stateIf(parent.left as Node, parent.operator === '&&');
      case 'WhileStatement':
      case 'ForStatement':
        return parent.test && child === parent.body ? this.#reader.stateIf(parent.test as Node, true) : undefined;
      case 'SwitchStatement':
        if (child.type !== 'SwitchCase') return undefined;
        if (!child.test) return this.#reader.stateIf(parent.discriminant as Node, true);
        return this.#reader.stateIfEqual(parent.discriminant as Node, child.test as Node, true);
      case 'CallExpression':
        return this.#isLateArgument(parent, child) ? 'done' : undefined;
      default:
        return undefined;
    }
  }

  #isLateArgument(call: Call, child: Node): boolean {
    const args = call.arguments as Node[];
    if (!args.includes(child) || this.#types.isContext(this.#types.of(child))) return false;
    if (this.#reader.isAnotherContext(args[0]!)) return true;
    if (!isFunction(child)) return false;
    const position = LATE_CALLBACKS.get(propertyName(call.callee) ?? this.#types.declaredNameOf(call) ?? '');
    return (position !== undefined && args.at(position) === child) || this.#reader.listensForEnd(call);
  }

  #stateAfterAll(statements: Node[]): State {
    return statements.map((statement) => this.#stateAfter(statement)).findLast((state) => state !== undefined);
  }

  /** What follows from the fact that `statement` has run, and has not left its block. */
  #stateAfter(statement: Node): State {
    if (this.#waitsForEnd(statement) || (isLoop(statement) && this.#isLeftAtEnd(statement))) return 'done';
    if (statement.type === 'ExpressionStatement') {
      if (this.#reader.isCallOnGiven(statement.expression as Node, 'cancel')) return 'done';
      if (this.#reader.isCallOnGiven(statement.expression as Node, 'throwIfDone')) return 'live';
    }
    if (statement.type === 'IfStatement') {
      if (leavesBlock(statement.consequent as Node)) return this.#reader.stateIf(statement.test as Node, false);
      if (leavesBlock(statement.alternate as Node | null)) return this.#reader.stateIf(statement.test as Node, true);
    }
    return undefined;
  }

  /** A promise that is stored or passed on counts too, since it may be awaited under any name. */
  #waitsForEnd(statement: Node): boolean {
    const nodes = descendantsInFunction(this.#source, statement);
    const onlyListens = statement.type === 'ExpressionStatement' && nodes.some(isThenCall) && !nodes.some(isAwait);
    return !onlyListens && nodes.some((node) => this.#reader.isPromiseOfEnd(node));
  }

  #isLeftAtEnd(loop: Node): boolean {
    if ('test' in loop && loop.test && this.#reader.stateIf(loop.test as Node, false) === 'done') return true;
    const breaks = descendantsInFunction(this.#source, loop).filter(({ type }) => type === 'BreakStatement');
    return breaks.some((each) => this.stateAt(each, loop) === 'done');
  }
}

function statementsBefore(node: Node): Node[] {
  const { parent } = node;
  let statements: unknown[] = [];
  if (parent?.type === 'BlockStatement') statements = parent.body;
  if (parent?.type === 'SwitchCase' && node !== parent.test) statements = parent.consequent;
  return statements.slice(0, statements.indexOf(node)) as Node[];
}

function leavesBlock(statement: Node | null | undefined): boolean {
  if (statement?.type === 'BlockStatement') return leavesBlock(statement.body.at(-1) as Node | undefined);
  return /^(Return|Throw|Break|Continue)Statement$/.test(statement?.type ?? '');
}

function isThenCall(node: Node): boolean {
  return node.type === 'CallExpression' && propertyName(node.callee) === 'then';
}

function isAwait({ type }: Node): boolean {
  return type === 'AwaitExpression';
}
