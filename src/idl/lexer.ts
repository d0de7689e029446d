// IDL text as tokens. Little is refused here, because a branch that `#if` leaves out may hold any language.
import { errorAt, type Position } from '../core/source-text.js';
import { MAX_TOKENS } from './limits.js';

/** A comment that starts with `//@`, or would but for spaces or further slashes. */
export interface AnnotationComment extends Position {
  readonly text: string;
  readonly ownLine: boolean;
}

export interface Token extends Position {
  /** A `header` is the `<file>` or `"file"` of an `#include`. */
  readonly kind: 'name' | 'number' | 'string' | 'char' | 'symbol' | 'header' | 'end';
  /** As written, with any quotes. */
  readonly text: string;
  readonly startsLine: boolean;
  /** Space or a comment comes before it. */
  readonly spaced: boolean;
  /** Those between this token and the next. */
  comments?: AnnotationComment[];
  /** The macros whose expansion made it, which do not expand again. */
  readonly madeBy?: readonly string[];
}

const SPACE = /[^\S\n]+|\\[^\S\n]*\n/y;
const ANNOTATION_COMMENT = /\/\/[/ \t]*@/y;
const HEADER = /<[^>\n]*>|"[^"\n]*"/y;
const QUOTE = /L?["']/y;
const NAME = /[\p{L}_][\p{L}\p{N}_]*/uy;
const NUMBER = /0[xX]\w*|(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?\w*/y;
// `>>` stays two tokens, because it also closes two templates.
const SYMBOL = /::|<<|##|&&|\|\||[<>=!]=|\.\.\.|./suy;

export function startsDirective(token: Token | undefined): boolean {
  return token?.text === '#' && token.startsLine;
}

/** Where the literal whose quote is at `open` ends, if it does on its line. */
function endOfQuoted(source: string, open: number): number | undefined {
  for (let at = open + 1; at < source.length && source[at] !== '\n'; at++) {
    if (source[at] === source[open]) return at + 1;
    if (source[at] === '\\') at++;
  }
  return undefined;
}

/** The tokens of a text whose lines end in `\n`. The last has the kind `end`. */
export function tokenize(source: string, file: string): Token[] {
  const tokens: Token[] = [];
  let [at, line, lineStart] = [0, 1, 0];
  let [startsLine, spaced] = [true, true];
  const here = (): Position => ({ file, line, column: at - lineStart + 1 });
  const match = (pattern: RegExp): number | undefined => {
    pattern.lastIndex = at;
    return pattern.test(source) ? pattern.lastIndex : undefined;
  };
  const advance = (end: number): void => {
    for (; at < end; at++) if (source[at] === '\n') [line, lineStart] = [line + 1, at + 1];
  };
  const endOfLine = (): number => {
    const end = source.indexOf('\n', at);
    return end < 0 ? source.length : end;
  };
  const push = (kind: Token['kind'], end: number | undefined): boolean => {
    if (end === undefined) return false;
    if (tokens.length > MAX_TOKENS)
      throw errorAt(here(), `The IDL has more than ${MAX_TOKENS} tokens. Split it.`);
    tokens.push({
      kind,
      text: source.slice(at, end),
      file,
      line,
      column: at - lineStart + 1,
      startsLine,
      spaced,
    });
    [startsLine, spaced] = [false, false];
    advance(end);
    return true;
  };

  function skipBlank(): boolean {
    let end = match(SPACE);
    if (source[at] === '\n') {
      [end, startsLine] = [at + 1, true];
    } else if (source.startsWith('/*', at)) {
      end = source.indexOf('*/', at + 2) + 2;
      if (end < 2) throw errorAt(here(), 'This comment is never closed. Add "*/".');
    } else if (source.startsWith('//', at)) {
      end = endOfLine();
      const last = tokens.at(-1);
      if (last && match(ANNOTATION_COMMENT) !== undefined) {
        (last.comments ??= []).push({ ...here(), text: source.slice(at, end), ownLine: startsLine });
      }
    }
    if (end === undefined) return false;
    advance(end);
    return (spaced = true);
  }

  function pushQuoted(): boolean {
    const afterQuote = match(QUOTE);
    if (afterQuote === undefined) return false;
    const end = endOfQuoted(source, afterQuote - 1);
    // An unclosed literal becomes one symbol, which only the parser minds.
    if (end === undefined) return push('symbol', endOfLine());
    return push(source[afterQuote - 1] === '"' ? 'string' : 'char', end);
  }

  while (at < source.length) {
    if (skipBlank()) continue;
    const afterInclude = !startsLine && tokens.at(-1)?.text === 'include' && startsDirective(tokens.at(-2));
    if ((afterInclude && push('header', match(HEADER))) || pushQuoted()) continue;
    if (!push('name', match(NAME)) && !push('number', match(NUMBER))) push('symbol', match(SYMBOL));
  }
  startsLine = true;
  push('end', at);
  return tokens;
}
