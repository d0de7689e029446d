import type { DdsError } from '../core/errors.js';
import { errorAt, type Position } from '../core/source-text.js';
import { quote } from '../core/text.js';
import type { Token } from './lexer.js';
import { MAX_NESTING } from './limits.js';

/** An identifier without its escaping underscore (IDL 4.2, 7.2.3.2). */
export interface Name {
  readonly text: string;
  readonly at: Position;
}

/** `a::b`, or `::a::b` when it is absolute. */
export interface ScopedName {
  readonly parts: readonly string[];
  readonly absolute: boolean;
  readonly at: Position;
}

const CLOSERS = new Map([
  ['(', ')'],
  ['{', '}'],
  ['[', ']'],
]);

/** A place in a list of tokens. */
export class Cursor {
  readonly tokens: readonly Token[];
  index = 0;
  readonly #end: Token;
  #depth = 0;

  /** `end` is where errors about a missing token point. */
  constructor(tokens: readonly Token[], { file, line, column }: Position) {
    this.tokens = tokens;
    this.#end = { kind: 'end', text: '', file, line, column, startsLine: true, spaced: true };
  }

  get done(): boolean {
    return this.index >= this.tokens.length;
  }

  peek(ahead = 0): Token {
    return this.tokens[this.index + ahead] ?? this.#end;
  }

  next(): Token {
    return this.tokens[this.index++] ?? this.#end;
  }

  sees(text: string, ahead = 0): boolean {
    return this.peek(ahead).text === text;
  }

  accept(text: string): boolean {
    if (!this.sees(text)) return false;
    this.index++;
    return true;
  }

  unexpected(expected: string, hint = ''): DdsError {
    const token = this.peek();
    return errorAt(
      token,
      `Expected ${expected}, but found ${token.kind === 'end' ? 'the end' : quote(token.text)}.${hint}`,
    );
  }

  expect(text: string): Token {
    if (!this.sees(text)) throw this.unexpected(quote(text));
    return this.next();
  }

  name(what = 'a name'): Name {
    if (this.peek().kind !== 'name') throw this.unexpected(what);
    const at = this.next();
    return { text: at.text.replace(/^_(?=.)/, ''), at };
  }

  scopedName(what = 'a name'): ScopedName {
    const at = this.peek();
    const absolute = this.accept('::');
    const parts = [this.name(what).text];
    while (this.accept('::')) parts.push(this.name().text);
    return { parts, absolute, at };
  }

  /** Passes one token, or a bracket with all that it holds. */
  skip(): void {
    const open: Token[] = [];
    do {
      const token = this.peek();
      if (token.kind === 'end' && open.length > 0)
        throw errorAt(open.at(-1)!, `This ${quote(open.at(-1)!.text)} is never closed.`);
      if (CLOSERS.has(token.text)) open.push(token);
      else if (token.kind === 'end' || [')', '}', ']'].includes(token.text)) {
        const closer = CLOSERS.get(open.pop()?.text ?? '') ?? ';';
        if (token.text !== closer) throw this.unexpected(quote(closer));
      }
      this.index++;
    } while (open.length > 0);
  }

  /** Passes the rest of a declaration, up to its semicolon. */
  skipDeclaration(): void {
    while (!this.sees(';')) this.skip();
  }

  /** Every recursion of the parser goes through here. */
  nested<T>(read: () => T): T {
    if (++this.#depth > MAX_NESTING)
      throw errorAt(this.peek(), `The IDL nests deeper than the limit of ${MAX_NESTING}.`);
    const result = read();
    this.#depth--;
    return result;
  }
}
