// Questions about the code that need no types.

import type { Rule, Scope, SourceCode } from 'eslint';

export type Node = Rule.Node;
export type NodeOf<Type extends Node['type']> = Extract<Node, { type: Type }>;
export type Call = NodeOf<'CallExpression'>;
export type FunctionNode = NodeOf<'FunctionDeclaration' | 'FunctionExpression' | 'ArrowFunctionExpression'>;

/** These have the value of the expression inside them. */
const WRAPPERS = [
  'ChainExpression',
  'TSAsExpression',
  'TSNonNullExpression',
  'TSSatisfiesExpression',
  'TSTypeAssertion',
];

/** The outermost expression that only wraps `node`, as `node!` does. */
export function wrapped(node: Node): Node {
  return node.parent && WRAPPERS.includes(node.parent.type) ? wrapped(node.parent) : node;
}

/** The expression that is left of `node` without its wrappers. */
export function unwrapped(node: Node): Node {
  return WRAPPERS.includes(node.type) ? unwrapped((node as { expression: unknown }).expression as Node) : node;
}

export function isFunction(node: Node): node is FunctionNode {
  return ['FunctionDeclaration', 'FunctionExpression', 'ArrowFunctionExpression'].includes(node.type);
}

export function isLoop({ type }: Node): boolean {
  return /^(For|While|DoWhile)/.test(type);
}

/** Innermost first. */
export function ancestorsOf(node: Node): Node[] {
  const ancestors: Node[] = [];
  for (let each = node.parent; each; each = each.parent) ancestors.push(each);
  return ancestors;
}

/** Those that are inside the same function. */
export function ancestorsInFunction(node: Node): Node[] {
  const ancestors = ancestorsOf(node);
  const end = ancestors.findIndex(isFunction);
  return end < 0 ? ancestors : ancestors.slice(0, end);
}

/** `node` and all that is inside it, except the insides of functions. */
export function descendantsInFunction(source: SourceCode, node: Node): Node[] {
  if (isFunction(node)) return [node];
  const fields = node as unknown as Record<string, Node | (Node | null)[] | null | undefined>;
  const children = (source.visitorKeys[node.type] ?? []).flatMap((key) => fields[key]);
  return [node, ...children.flatMap((child) => (child ? descendantsInFunction(source, child) : []))];
}

export function functionAround(node: Node): FunctionNode | undefined {
  return ancestorsOf(node).find(isFunction);
}

export function contains(outer: { range?: [number, number] | undefined }, inner: typeof outer): boolean {
  return outer.range![0] <= inner.range![0] && inner.range![1] <= outer.range![1];
}

/** For `node.name`, that whole expression. */
export function memberOf(node: Node): NodeOf<'MemberExpression'> | undefined {
  const object = wrapped(node);
  return object.parent?.type === 'MemberExpression' && object.parent.object === object ? object.parent : undefined;
}

/** The `name` of `object.name`. */
export function propertyName(node: { type: string } | undefined): string | undefined {
  if (node?.type !== 'MemberExpression') return undefined;
  const { computed, property } = node as NodeOf<'MemberExpression'>;
  return !computed && property.type === 'Identifier' ? property.name : undefined;
}

/** The call that has `node` as an argument. */
export function callTaking(node: Node): NodeOf<'CallExpression' | 'NewExpression'> | undefined {
  const { parent } = node;
  const isCall = parent?.type === 'CallExpression' || parent?.type === 'NewExpression';
  return isCall && (parent.arguments as unknown[]).includes(node) ? parent : undefined;
}

/** Whether it is under a `void`, which says that nobody is meant to wait for it. */
export function isDetached(node: Node): boolean {
  return ancestorsInFunction(node).some((each) => each.type === 'UnaryExpression' && each.operator === 'void');
}

/** What `name` means at `node`. */
export function variableAt(source: SourceCode, node: Node, name: string): Scope.Variable | undefined {
  for (let scope: Scope.Scope | null = source.getScope(node); scope; scope = scope.upper) {
    const variable = scope.set.get(name);
    if (variable) return variable;
  }
  return undefined;
}

/** If `node` names a variable that was declared above it and is never assigned again, the value that it was given. */
export function initialValueOf(source: SourceCode, node: Node): Node | undefined {
  const variable = node.type === 'Identifier' ? variableAt(source, node, node.name) : undefined;
  const declarator = variable?.defs[0]?.node as Node | undefined;
  if (declarator?.type !== 'VariableDeclarator' || declarator.id.type !== 'Identifier') return undefined;
  // Looking only upwards also keeps a caller from going round variables that are defined by each other.
  if (!declarator.init || declarator.range![1] > node.range![0]) return undefined;
  const writes = variable!.references.filter((reference) => reference.isWrite());
  return writes.length === 1 ? unwrapped(declarator.init as Node) : undefined;
}

/** Where its value is used. A mention in a type, as in `typeof name`, is no use. */
export function readsOf(variable: Scope.Variable): Node[] {
  const reads = variable.references.filter((reference) => reference.isRead());
  const identifiers = reads.map(({ identifier }) => identifier as Node);
  return identifiers.filter(({ parent }) => !['TSTypeQuery', 'TSQualifiedName'].includes(parent!.type));
}
