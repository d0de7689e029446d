// The definitions of a file: modules, typedefs and constants, and the passing over of all that is not data.
import { errorAt } from '../core/source-text.js';
import { didYouMean } from '../core/text.js';
import { resolve, type Extensibility, type TypeNode } from '../types/model.js';
import { readStruct, readType, seesConstructed } from './aggregates.js';
import { Annotations } from './annotations.js';
import { Cursor } from './cursor.js';
import { applyKeylists, type Keylist } from './keylist.js';
import { respellKeyword } from './keyword-case.js';
import type { Token } from './lexer.js';
import { MAX_NESTING } from './limits.js';
import type { KeyPragma, Preprocessed } from './preprocessor.js';
import { representationsOf } from './representations.js';
import { Scope, standIn, type Context, type Unit } from './scope.js';
import { readConst, readDeclarator } from './simple-types.js';
import { warnOfUnheeded } from './unheeded.js';
import type { Warnings } from './warnings.js';

const KEYWORDS = [
  'module',
  'struct',
  'union',
  'enum',
  'bitmask',
  'bitset',
  'typedef',
  'const',
  'interface',
  'valuetype',
];
const MODIFIERS = ['abstract', 'local', 'custom'];
/** These declare a name that a type may mention. */
const NAMED_NOT_DATA = ['native', 'exception', 'component', 'home', 'eventtype', 'porttype', 'connector'];
const PASSED_OVER = ['import', 'typeid', 'typeprefix', '@'];

class Parser {
  readonly keylists: Keylist[] = [];
  readonly #pragmas: readonly KeyPragma[];
  /** Each definition by its first token, which a second inclusion of its file repeats. */
  readonly #seen = new Map<Token, { scope: Scope; start: number; end: number }>();

  constructor(pragmas: readonly KeyPragma[]) {
    this.#pragmas = pragmas;
  }

  /** Reads up to a closing brace or the end. */
  readDefinitions(context: Context, inInterface = false): void {
    const { cursor, scope } = context;
    for (;;) {
      while (this.#pragmas[this.keylists.length]?.index <= cursor.index) {
        this.keylists.push({ tokens: this.#pragmas[this.keylists.length].tokens, scope });
      }
      if (cursor.done || cursor.sees('}')) return;
      if (cursor.accept(';') || this.#skipRepeat(context)) continue;
      const start = cursor.index;
      const annotations = new Annotations(context);
      if (!inInterface) respellKeyword(context, KEYWORDS);
      if (cursor.accept('module')) {
        this.#readModule(context, annotations);
        continue;
      }
      this.#readDefinition(context, annotations, inInterface);
      cursor.expect(';');
      this.#seen.set(cursor.tokens[start], { scope, start, end: cursor.index });
    }
  }

  /** ROS 2 writes its files without guards, so the same definition often arrives twice. */
  #skipRepeat({ cursor, scope }: Context): boolean {
    const earlier = this.#seen.get(cursor.peek());
    if (earlier?.scope !== scope) return false;
    const tokens = cursor.tokens.slice(earlier.start, earlier.end);
    if (!tokens.every(({ text }, ahead) => cursor.sees(text, ahead))) return false;
    cursor.index += tokens.length;
    return true;
  }

  #readBody(context: Context, inInterface: boolean): void {
    context.cursor.expect('{');
    context.cursor.nested(() => this.readDefinitions(context, inInterface));
    context.cursor.expect('}');
  }

  #readModule(context: Context, annotations: Annotations): void {
    const { cursor, scope, defaults } = context;
    const name = cursor.name();
    if (!cursor.sees('{'))
      throw cursor.unexpected('"{"', cursor.sees('<') ? ' Template modules are not supported.' : '');
    const earlier = scope.own(name.text);
    if (!earlier?.scope || earlier.type) scope.declare(name, { scope: new Scope(scope, name.text) });
    const autoidHash = annotations.autoidHash() ?? defaults.autoidHash;
    const nested = annotations.flag('default_nested') ?? defaults.nested;
    const representations = representationsOf(context, annotations);
    this.#readBody(
      {
        ...context,
        scope: scope.own(name.text)!.scope!,
        defaults: { ...defaults, autoidHash, nested, representations },
      },
      false,
    );
  }

  #readDefinition(context: Context, annotations: Annotations, inInterface: boolean): void {
    const { cursor } = context;
    const modifier = MODIFIERS.includes(cursor.peek().text) ? cursor.next().text : '';
    const { text } = cursor.peek();
    if (seesConstructed(context)) readType(context, annotations);
    else if (cursor.accept('typedef')) readTypedef(context, annotations);
    else if (cursor.accept('const')) readConst(context);
    else if (cursor.accept('interface')) this.#readInterface(context);
    else if (text === 'valuetype' && [';', '{', ':', 'supports'].includes(cursor.peek(2).text)) {
      cursor.next();
      readStruct(context, annotations, modifier === 'custom' || modifier === 'abstract' ? modifier : 'none');
    } else if (text === 'valuetype' || NAMED_NOT_DATA.includes(text)) {
      declareNotData(context, cursor.next().text);
      cursor.skipDeclaration();
    } else if (inInterface || PASSED_OVER.includes(text)) cursor.skipDeclaration();
    else throw cursor.unexpected('a definition', didYouMean(text, KEYWORDS));
  }

  /** An interface is not data, but the types within it are. */
  #readInterface(context: Context): void {
    const { cursor } = context;
    const scope = declareNotData(context, 'interface');
    while (cursor.accept(':') || cursor.accept(',')) {
      const base = context.scope.find(
        cursor.scopedName(),
        'interface',
        (found) => found.scope !== undefined,
      ).scope!;
      for (const each of [base, ...base.inherited]) scope.inherited.add(each);
      if (scope.inherited.size > MAX_NESTING)
        throw errorAt(cursor.peek(-1), `An interface may extend at most ${MAX_NESTING} others.`);
    }
    if (!cursor.sees(';')) this.#readBody({ ...context, scope }, true);
  }
}

function declareNotData({ cursor, scope, unit }: Context, keyword: string): Scope {
  const name = cursor.name();
  const earlier = scope.own(name.text)?.type;
  if (!earlier || !unit.notData.has(earlier)) {
    const [type, inner] = [standIn(unit, `the ${keyword} ${name.text}`), new Scope(scope, name.text)];
    scope.declare(name, { type, scope: inner });
    unit.interfaces.set(type, inner);
  }
  return scope.own(name.text)!.scope!;
}

function readTypedef(context: Context, annotations: Annotations): void {
  const { cursor, scope, unit } = context;
  annotations.readMore();
  const element = readType(context, annotations);
  do {
    const { name, type: target } = readDeclarator(context, element);
    let depth = 0;
    for (let each = target; each.kind === 'alias'; each = each.target) depth++;
    if (depth >= MAX_NESTING)
      throw errorAt(name.at, `Typedefs nest deeper than the limit of ${MAX_NESTING}.`);
    // ROS 2 repeats its array typedefs in every file that needs them.
    const earlier = scope.own(name.text)?.type;
    if (earlier?.kind === 'alias' && isSameUse(earlier.target, target)) continue;
    const type: TypeNode = { kind: 'alias', name: scope.qualify(name.text), target };
    scope.declare(name, { type, scope: unit.interfaces.get(resolve(target)) });
    unit.types.set(type, name.at);
  } while (cursor.accept(','));
}

/** Whether two uses of types say the same, where a named type is the same only as itself. */
function isSameUse(a: TypeNode, b: TypeNode): boolean {
  if ('name' in a || 'name' in b) return a === b;
  return Object.entries(a).every(([field, value]) => {
    const other = (b as unknown as Record<string, unknown>)[field];
    if (field !== 'element' && field !== 'key') return String(value) === String(other);
    return isSameUse(value as TypeNode, other as TypeNode);
  });
}

/** The types that the tokens define, not yet checked as a whole. */
export function parse(
  { tokens, pragmas, end }: Preprocessed,
  extensibility: Extensibility,
  warnings: Warnings,
): Unit {
  const cursor = new Cursor(tokens, end);
  const unit: Unit = {
    types: new Map(),
    incomplete: new Set(),
    notData: new Map(),
    interfaces: new Map(),
    heeded: new Set(),
    warnings,
  };
  const parser = new Parser(pragmas);
  parser.readDefinitions({
    cursor,
    unit,
    scope: new Scope(),
    defaults: { extensibility, autoidHash: false, nested: false },
  });
  if (!cursor.done) throw cursor.unexpected('a definition');
  applyKeylists(parser.keylists, unit);
  warnOfUnheeded(tokens, unit);
  return unit;
}
