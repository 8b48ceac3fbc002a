// The compiler comes with the parser's services. It is never imported, so the plugin needs no copy of its own.

import type { Rule } from 'eslint';
import type ts from 'typescript';

interface Services {
  program?: ts.Program | null;
  esTreeNodeToTSNodeMap: { get(node: object): ts.Node };
}

/** ts.SymbolFlags.Optional */
const OPTIONAL = 1 << 24;

/** No other type is likely to have all of these. */
const CONTEXT_MEMBERS = ['untilDrain', 'withoutCancel', 'throwIfDone'];

/** A rule's listeners, or none for JavaScript that has no types, as a configuration file often has not. */
export function withTypes(create: (context: Rule.RuleContext, types: TypeInfo) => Rule.RuleListener) {
  return (context: Rule.RuleContext): Rule.RuleListener => {
    // ESLint 9 took this method away.
    if ('getScope' in context) throw new Error('stoptree/eslint needs ESLint 9 or later.');
    const services = context.sourceCode.parserServices as Services | undefined;
    if (services?.program) return create(context, new TypeInfo(services.program.getTypeChecker(), services));
    if (!/\.[cm]?tsx?$/.test(context.filename)) return {};
    throw new Error(
      `${context.id} needs type information. Use typescript-eslint's parser, with ` +
        '`languageOptions: { parserOptions: { projectService: true } }`.',
    );
  };
}

export class TypeInfo {
  readonly #checker: ts.TypeChecker;
  readonly #nodes: Services['esTreeNodeToTSNodeMap'];

  constructor(checker: ts.TypeChecker, services: Services) {
    this.#checker = checker;
    this.#nodes = services.esTreeNodeToTSNodeMap;
  }

  of(node: object): ts.Type {
    return this.#checker.getTypeAtLocation(this.#nodes.get(node));
  }

  /** The type that the place of `node` asks for, such as that of the parameter which it is passed to. */
  expectedAt(node: object): ts.Type | undefined {
    return this.#checker.getContextualType(this.#nodes.get(node) as ts.Expression);
  }

  /** The members of a union, without null and undefined. */
  alternatives(type: ts.Type): ts.Type[] {
    const present = this.#checker.getNonNullableType(type);
    return present.isUnion() ? present.types : [present];
  }

  has(type: ts.Type, property: string): boolean {
    return this.#property(type, property) !== undefined;
  }

  isContext(type: ts.Type): boolean {
    return CONTEXT_MEMBERS.every((name) => this.has(type, name));
  }

  mayBeContext(type: ts.Type): boolean {
    return this.alternatives(type).some((each) => this.isContext(each));
  }

  /** Whether the place of `node` asks for a context, and gets no way to release it. */
  isLentAt(node: object): boolean {
    const expected = this.expectedAt(node);
    if (!expected || !this.mayBeContext(expected)) return false;
    return !this.alternatives(expected).some((each) => this.has(each, 'cancel'));
  }

  isNever(node: object): boolean {
    return this.#checker.typeToString(this.of(node)) === 'never';
  }

  /** The name under which the function of `call` was declared, whatever it was imported as. */
  declaredNameOf(call: object): string | undefined {
    const declaration = this.#signatureOf(call)?.declaration as ts.NamedDeclaration | undefined;
    return declaration?.name?.getText();
  }

  parametersOf(call: object): ts.Type[] {
    return this.#parameters(this.#signatureOf(call), call);
  }

  /** Whether whoever calls this callback passes a context first. */
  isOfferedContext(callback: object): boolean {
    const expected = this.expectedAt(callback);
    const signatures = expected ? this.alternatives(expected).flatMap((each) => each.getCallSignatures()) : [];
    const [first] = this.#parameters(signatures.length === 1 ? signatures[0] : undefined, callback);
    return first !== undefined && this.isContext(first);
  }

  hasSignalOption(options: ts.Type, at: object): boolean {
    return this.alternatives(options).some((each) => {
      const signal = this.#property(each, 'signal');
      if (!signal || (signal.flags & OPTIONAL) === 0) return false;
      return this.alternatives(this.#typeOfSymbol(signal, at)).some((type) => this.has(type, 'aborted'));
    });
  }

  #property(type: ts.Type, name: string): ts.Symbol | undefined {
    return this.#checker.getApparentType(type).getProperty(name);
  }

  #signatureOf(call: object): ts.Signature | undefined {
    return this.#checker.getResolvedSignature(this.#nodes.get(call) as ts.CallExpression);
  }

  #parameters(signature: ts.Signature | undefined, at: object): ts.Type[] {
    return signature?.parameters.map((parameter) => this.#typeOfSymbol(parameter, at)) ?? [];
  }

  #typeOfSymbol(symbol: ts.Symbol, at: object): ts.Type {
    return this.#checker.getTypeOfSymbolAtLocation(symbol, this.#nodes.get(at));
  }
}
