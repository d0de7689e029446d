// Annotations (IDL 4.2, 8; DDS-XTypes 1.3, 7.3.1.2). An argument is evaluated only when it is asked for, so an
// unknown annotation may hold anything.
import { errorAt, formatPosition, type Position } from '../core/source-text.js';
import { quote } from '../core/text.js';
import type { Extensibility, TypeNode } from '../types/model.js';
import { readConstant, readInteger, type Leaf } from './constants.js';
import { Cursor } from './cursor.js';
import { tokenize, type Token } from './lexer.js';
import { MAX_ANNOTATIONS } from './limits.js';
import type { Context } from './scope.js';

interface Annotation {
  /** In lower case: older files write `@Key` and `@ID`. */
  readonly name: string;
  readonly at: Position;
  /** What is between its parentheses. */
  readonly tokens: readonly Token[];
}

const EXTENSIBILITIES = new Map<string, Extensibility>([
  ['FINAL', 'final'],
  ['APPENDABLE', 'appendable'],
  ['EXTENSIBLE', 'appendable'],
  ['MUTABLE', 'mutable'],
]);

const IN_COMMENTS =
  /\/\/@(key|id|hashid|optional|external|must_understand|top-level|nested|extensibility|final|appendable|mutable)(?![\w-])(?:[ \t]*\(([^()]{0,256})\)|[ \t]+([\w:]{1,256}))?/gi;

/** Those that follow a token in the form `//@key`. */
function fromComments(token: Token): Annotation[] {
  const annotations: Annotation[] = [];
  const comments = token.comments?.filter(({ text }) => text.startsWith('//@')) ?? [];
  for (const comment of comments) {
    // `//@key long id;` on a line of its own is a declaration that was commented out.
    if (/^\/\/@copy/.test(comment.text) || (comment.ownLine && /[;{]/.test(comment.text))) continue;
    for (const [, written, inParentheses, word] of comment.text.matchAll(IN_COMMENTS)) {
      const name = written.toLowerCase();
      const takesWord =
        word !== undefined && (['id', 'extensibility'].includes(name) || /^(true|false)$/i.test(word));
      // On a line of its own it may as well be an annotation of what follows, commented out.
      if (comment.ownLine && comments[0].ownLine && !takesWord) {
        if (name !== 'key' || !/^\/\/@key\s*$/i.test(comment.text)) break;
        throw errorAt(
          comment,
          'It is unclear which member this //@key is for. Put it on the line of its member, or remove it.',
        );
      }
      const { file, line, column } = comment;
      const tokens = tokenize(inParentheses ?? (takesWord ? word : ''), file).slice(0, -1);
      annotations.push({ name, at: comment, tokens: tokens.map((token) => ({ ...token, line, column })) });
    }
  }
  return annotations;
}

/** The annotations of one declaration. Where one is repeated, the last counts. */
export class Annotations {
  readonly #context: Context;
  readonly #list: Annotation[] = [];

  /** Reads those at the cursor. */
  constructor(context: Context) {
    this.#context = context;
    this.readMore();
  }

  readMore(): void {
    const { cursor } = this.#context;
    while (cursor.sees('@') && !(cursor.sees('annotation', 1) && cursor.sees('{', 3))) {
      const at = cursor.next();
      cursor.accept('::');
      let name = cursor.name('the name of an annotation').text;
      while (!cursor.peek().spaced && cursor.accept('::')) name += `::${cursor.name().text}`;
      const start = cursor.index;
      if (cursor.sees('(')) cursor.skip();
      this.#add({
        name: name.toLowerCase(),
        at,
        tokens: cursor.tokens.slice(start + 1, cursor.index - 1),
      });
    }
  }

  #add(annotation: Annotation): void {
    if (this.#list.push(annotation) <= MAX_ANNOTATIONS) return;
    throw errorAt(annotation.at, `A declaration may have at most ${MAX_ANNOTATIONS} annotations.`);
  }

  /** Adds those in the comments after a token. */
  addComments(token: Token): void {
    for (const annotation of fromComments(token)) this.#add(annotation);
  }

  #find(...names: string[]): Annotation | undefined {
    return this.#list.findLast(({ name }) => names.includes(name));
  }

  /** Where the annotation is, if it is there. */
  position(...names: string[]): Position | undefined {
    return this.#find(...names)?.at;
  }

  #argument<T>(
    annotation: Annotation | undefined,
    read: (context: Context) => T,
    whenEmpty?: T,
  ): T | undefined {
    if (!annotation) return undefined;
    if (annotation.tokens.length === 0 && whenEmpty !== undefined) return whenEmpty;
    const cursor = new Cursor(annotation.tokens, annotation.at);
    if (cursor.sees('value') && cursor.sees('=', 1)) cursor.index += 2;
    if (cursor.done) throw errorAt(annotation.at, `@${annotation.name} needs a value.`);
    const value = read({ ...this.#context, cursor });
    if (!cursor.done) throw cursor.unexpected(`one value for @${annotation.name}`);
    return value;
  }

  /** The argument of each annotation that has one of these names. */
  all<T>(names: readonly string[], read: (context: Context) => T): T[] {
    return this.#list.filter(({ name }) => names.includes(name)).map((each) => this.#argument(each, read)!);
  }

  constant(name: string, type: TypeNode, whenEmpty?: Leaf): Leaf | undefined {
    return this.#argument(this.#find(name), (context) => readConstant(context, type).leaf, whenEmpty);
  }

  flag(name: string): boolean | undefined {
    for (const each of this.#list)
      if (each.name === name) this.#context.unit.heeded.add(formatPosition(each.at));
    return this.constant(name, { kind: 'bool' }, true) as boolean | undefined;
  }

  text(name: string): string | undefined {
    return this.constant(name, { kind: 'string', bound: 0 }, '') as string | undefined;
  }

  integer(name: string, least: number, greatest: number): number | undefined {
    return this.#argument(this.#find(name), (context) => readInteger(context, `@${name}`, least, greatest));
  }

  #choice<T>(
    annotation: Annotation | undefined,
    choices: ReadonlyMap<string, T>,
    whenEmpty?: T,
  ): T | undefined {
    const read = ({ cursor }: Context): T => {
      const { parts, at } = cursor.scopedName();
      const choice = choices.get(
        parts
          .at(-1)!
          .toUpperCase()
          .replace(/_EXTENSIBILITY$/, ''),
      );
      if (choice !== undefined) return choice;
      throw errorAt(
        at,
        `@${annotation!.name} is ${quote(parts.join('::'))}. Use one of ${[...choices.keys()].join(', ')}.`,
      );
    };
    return this.#argument(annotation, read, whenEmpty);
  }

  extensibility(): Extensibility | undefined {
    let result: Extensibility | undefined;
    for (const annotation of this.#list) {
      const given =
        annotation.name === 'extensibility'
          ? this.#choice(annotation, EXTENSIBILITIES)
          : EXTENSIBILITIES.get(annotation.name.toUpperCase());
      if (given && result && given !== result)
        throw errorAt(annotation.at, `A type cannot be both ${result} and ${given}. Keep one.`);
      result ??= given;
    }
    return result;
  }

  autoidHash(): boolean | undefined {
    return this.#choice(
      this.#find('autoid'),
      new Map([
        ['SEQUENTIAL', false],
        ['HASH', true],
      ]),
      true,
    );
  }

  nested(): boolean | undefined {
    const isTopic = this.position('topic') ? true : this.flag('top-level');
    return this.flag('nested') ?? (isTopic === undefined ? undefined : !isTopic);
  }
}

/** Passes annotations in a place where none has an effect. */
export function skipAnnotations(context: Context): void {
  new Annotations(context);
}
