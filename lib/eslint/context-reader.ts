// What one expression says about the end of a context.

import type { Scope, SourceCode } from 'eslint';
import {
  ancestorsOf,
  contains,
  initialValueOf,
  type Node,
  type NodeOf,
  propertyName,
  readsOf,
  unwrapped,
  variableAt,
} from './syntax.js';
import type { TypeInfo } from './type-info.js';

/** `live` is certain, and `done` is only likely, since a false alarm costs more than a missed one. */
export type State = 'live' | 'done' | undefined;

/** The members of a context that give a context which ends no later than it does. */
const DERIVING = ['withCancel', 'withTimeout', 'withDeadline', 'withValue', 'untilDrain'];

/**
 * The end of any context counts as `done`, because a child or an ancestor often ends together with the given one. Only
 * the given context itself can show that it is `live`.
 */
export class ContextReader {
  readonly #source: SourceCode;
  readonly #types: TypeInfo;
  readonly #given: Scope.Variable | undefined;

  constructor(source: SourceCode, types: TypeInfo, given: Scope.Variable | undefined) {
    this.#source = source;
    this.#types = types;
    this.#given = given;
  }

  /** The state that follows when `test` has been found truthy, or falsy. */
  stateIf(test: Node, isTruthy: boolean): State {
    const node = unwrapped(test);
    if (this.#isTruthyOnceDone(node)) {
      if (isTruthy) return 'done';
      return this.#isFlagOfGiven(node) ? 'live' : undefined;
    }
    switch (node.type) {
      case 'UnaryExpression':
        return node.operator === '!' ? this.stateIf(node.argument as Node, !isTruthy) : undefined;
      case 'LogicalExpression':
        return this.#stateIfLogical(node, isTruthy);
      case 'BinaryExpression':
        return this.#stateIfComparison(node, isTruthy);
      case 'Identifier': {
        // A stored answer may be old. A context that was live then may be done now.
        const value = initialValueOf(this.#source, node);
        return value && this.stateIf(value, isTruthy) === 'done' ? 'done' : undefined;
      }
      default:
        return undefined;
    }
  }

  /** The state that follows when `one` and `other` have been found equal, or unequal. */
  stateIfEqual(one: Node, other: Node, isEqual: boolean): State {
    if (this.#isFalsyConstant(other)) return this.stateIf(one, !isEqual);
    if (this.#isFalsyConstant(one)) return this.stateIf(other, !isEqual);
    if (this.#source.getText(other) === 'true') return this.stateIf(one, isEqual);
    return isEqual && [one, other].some((side) => this.stateIf(side, true) === 'done') ? 'done' : undefined;
  }

  /** Whether `node` is a call of this method of the given context. */
  isCallOnGiven(node: Node, method: string): boolean {
    const call = unwrapped(node);
    return call.type === 'CallExpression' && this.#isGiven(this.#ownerOf(call.callee as Node, method));
  }

  /** Whether `node` is a promise that resolves when a context ends. */
  isPromiseOfEnd(node: Node): boolean {
    if (node.type === 'NewExpression') return this.#isResolvedByEnd(node);
    if (node.type !== 'CallExpression') return this.#ownerOf(node, 'done') !== undefined;
    return this.listensForEnd(node) && this.#types.has(this.#types.of(node), 'then');
  }

  /** Whether `call` subscribes to the end of a context, or to the abort of its signal. */
  listensForEnd(call: NodeOf<'CallExpression'>): boolean {
    const callee = call.callee as Node;
    if (this.#ownerOf(callee, 'onDone')) return true;
    const object = objectOf(callee);
    const name = propertyName(callee) ?? this.#source.getText(callee);
    if (name === 'then') return object !== undefined && this.#settlesAfterEnd(object);
    if (!['addEventListener', 'addAbortListener', 'once'].includes(name)) return false;
    return [object, call.arguments[0] as Node | undefined].some((each) => each && this.#ownerOf(each, 'signal'));
  }

  /** Whether `node` is a context that plainly does not end with the given one. */
  isAnotherContext(node: Node): boolean {
    return this.#types.isContext(this.#types.of(node)) && this.#isCutOffFromGiven(node);
  }

  #isCutOffFromGiven(context: Node): boolean {
    const node = unwrapped(context);
    if (node.type === 'Identifier') {
      const value = initialValueOf(this.#source, node);
      if (value) return this.#isCutOffFromGiven(value);
      return this.#given !== undefined && !this.#isGiven(node);
    }
    const member = node.type === 'CallExpression' ? (node.callee as Node) : node;
    const name = propertyName(member) ?? '';
    return name === 'withoutCancel' || (DERIVING.includes(name) && this.#isCutOffFromGiven(objectOf(member)!));
  }

  #stateIfLogical({ left, right, operator }: NodeOf<'LogicalExpression'>, isTruthy: boolean): State {
    const states = [left, right].map((side) => this.stateIf(side as Node, isTruthy));
    if (states.includes('done')) return 'done';
    const holdsForBothSides = (operator === '&&') === isTruthy;
    return holdsForBothSides && states.includes('live') ? 'live' : undefined;
  }

  #stateIfComparison({ left, right, operator }: NodeOf<'BinaryExpression'>, isTruthy: boolean): State {
    if (operator === '===' || operator === '==') return this.stateIfEqual(left as Node, right as Node, isTruthy);
    if (operator === '!==' || operator === '!=') return this.stateIfEqual(left as Node, right as Node, !isTruthy);
    return operator === 'instanceof' && isTruthy ? this.stateIf(left as Node, true) : undefined;
  }

  /** These are `ctx.err`, `signal.aborted`, `signal.reason`, their fields, and the tests of an error. */
  #isTruthyOnceDone(node: Node): boolean {
    if (node.type === 'CallExpression') {
      return ['endedBy', 'isContextError'].includes(this.#types.declaredNameOf(node) ?? '');
    }
    if (this.#ownerOf(node, 'err')) return true;
    const object = objectOf(node);
    if (!object) return false;
    const isOfSignal = ['aborted', 'reason'].includes(propertyName(node) ?? '') && this.#ownerOf(object, 'signal');
    return Boolean(isOfSignal) || this.#isTruthyOnceDone(object);
  }

  /** Whether `node` reads `err` or `signal.aborted` of the given context at this very place. */
  #isFlagOfGiven(node: Node): boolean {
    const name = propertyName(node);
    if (name === 'err') return this.#isGiven(objectOf(node));
    return name === 'aborted' && this.#isGiven(this.#ownerOf(objectOf(node)!, 'signal'));
  }

  #settlesAfterEnd(promise: Node): boolean {
    const value = initialValueOf(this.#source, promise) ?? promise;
    return this.isPromiseOfEnd(value);
  }

  /** It recognises `new Promise((resolve) => ctx.onDone(resolve))`. */
  #isResolvedByEnd({ arguments: [executor] }: NodeOf<'NewExpression'>): boolean {
    if (executor?.type !== 'ArrowFunctionExpression' && executor?.type !== 'FunctionExpression') return false;
    const [resolve] = this.#source.getDeclaredVariables(executor);
    const around = (resolve ? readsOf(resolve) : []).flatMap(ancestorsOf).filter((each) => contains(executor, each));
    return around.some((each) => each.type === 'CallExpression' && this.listensForEnd(each));
  }

  /**
   * The context of which `node` is the member `name`, also by way of a variable. `untilDrain` does not count: when it
   * ends, the signal of its context is still good for the grace.
   */
  #ownerOf(member: Node, name: string): Node | undefined {
    const node = unwrapped(member);
    const value = initialValueOf(this.#source, node);
    if (value) return this.#ownerOf(value, name);
    const owner = propertyName(node) === name ? objectOf(node) : this.#destructuredFrom(node, name);
    if (!owner || !this.#types.isContext(this.#types.of(owner))) return undefined;
    return propertyName(initialValueOf(this.#source, owner) ?? owner) === 'untilDrain' ? undefined : owner;
  }

  /** For a variable that was declared by `const { name } = object`, that object. */
  #destructuredFrom(node: Node, name: string): Node | undefined {
    if (node.type !== 'Identifier') return undefined;
    const declared = variableAt(this.#source, node, node.name)?.identifiers[0] as Node | undefined;
    const property = declared?.parent;
    if (property?.type !== 'Property' || this.#source.getText(property.key) !== name) return undefined;
    const declarator = property.parent.parent;
    return declarator?.type === 'VariableDeclarator' && declarator.init ? (declarator.init as Node) : undefined;
  }

  #isGiven(node: Node | undefined): boolean {
    if (!this.#given || node?.type !== 'Identifier') return false;
    return variableAt(this.#source, node, node.name) === this.#given;
  }

  #isFalsyConstant(node: Node): boolean {
    return ['undefined', 'null', 'false'].includes(this.#source.getText(node));
  }
}

/** The `object` of `object.name`. */
function objectOf(node: Node): Node | undefined {
  return node.type === 'MemberExpression' ? unwrapped(node.object as Node) : undefined;
}
