// Reads the tokens of an expression on demand. No word is reserved: the parser asks for a keyword only
// where one can stand, so a field may be called `order` or `from`.
import { ddsError, type DdsError } from '../core/errors.js';
import { quote, show } from '../core/text.js';
import { MAX_EXPRESSION_LENGTH } from './limits.js';
import { NUMERAL, parseBoolean, parseNumeral, unquote } from './literals.js';
import { errorAt, type Name, type Scalar, type Span } from './syntax.js';

const SPACE = /\s*/y;
const WORD = /[\p{L}_$][\p{L}\p{N}_$]*/uy;
const NUMBER = new RegExp(`${NUMERAL}(?![\\w.])`, 'iy');
const STRING = /['`](?:[^']|'')*'(?!')/y;
const QUOTED_NAME = /"[^"]*"/y;
const ANY_TOKEN = /[\w.]+|\S/uy;

/** What to write in place of JavaScript, and of SQL that DDS does not have. Each is tried at the wrong token. */
const REMEDIES: readonly [RegExp, string][] = [
  [/(?<=!=)=/y, 'Write <> or != for "not equal".'],
  [/(?<==)=/y, 'Write a single = for "equal".'],
  [/&&/y, 'Write AND.'],
  [/\|\|/y, 'Write OR.'],
  [/!(?!=)/y, 'Write NOT.'],
  [/in\s*\(/iy, 'There is no IN. Join comparisons with OR, or use MATCH with a list of strings.'],
  [/\?/y, 'Parameters are %0, %1 and so on.'],
  [/[‘’“”]/y, "A string takes straight single quotes, as in 'text'."],
  [/(?<=^\s*where\s+)/iy, 'Leave WHERE out.'],
];

export class Scanner {
  readonly text: string;
  /** Where the next token starts. */
  start = 0;
  /** Where the last token ended. */
  end = 0;

  constructor(text: string) {
    if (typeof text !== 'string') {
      throw ddsError('invalid-expression', `An expression must be a string, not ${show(text)}.`);
    }
    if (text.length > MAX_EXPRESSION_LENGTH) {
      throw ddsError(
        'invalid-expression',
        `The expression has ${text.length} characters, but the limit is ${MAX_EXPRESSION_LENGTH}. Move long values into parameters.`,
      );
    }
    this.text = text;
    this.#advance(0);
  }

  get done(): boolean {
    return this.start === this.text.length;
  }

  #advance(length: number): void {
    this.end = this.start += length;
    this.start += this.peek(SPACE)?.length ?? 0;
  }

  /** What a sticky pattern matches next. */
  peek(pattern: RegExp): string | undefined {
    pattern.lastIndex = this.start;
    return pattern.exec(this.text)?.[0];
  }

  take(pattern: RegExp): string | undefined {
    const token = this.peek(pattern);
    if (token !== undefined) this.#advance(token.length);
    return token;
  }

  symbol(symbol: string): boolean {
    const found = this.text.startsWith(symbol, this.start);
    if (found) this.#advance(symbol.length);
    return found;
  }

  keyword(keyword: string): boolean {
    const word = this.peek(WORD);
    return word?.toUpperCase() === keyword && this.symbol(word);
  }

  /** Consumes a keyword or symbol that has to come next. */
  demand(token: string): void {
    const isWord = /^\w/.test(token);
    if (!(isWord ? this.keyword(token) : this.symbol(token)))
      throw this.expected(isWord ? token : quote(token));
  }

  /** A bare word, or any name in double quotes. */
  name(bare = WORD): Name | undefined {
    const start = this.start;
    const name = this.take(bare) ?? this.take(QUOTED_NAME)?.slice(1, -1);
    return name === undefined ? undefined : { name, ...this.since(start) };
  }

  string(): string | undefined {
    const token = this.take(STRING);
    if (token !== undefined) return unquote(token);
    if (this.peek(/['`]/y) === undefined) return undefined;
    throw this.error(
      { start: this.start, end: this.text.length },
      "This string never ends. Close it with '.",
    );
  }

  literal(): Scalar | undefined {
    const numeral = this.take(NUMBER);
    if (numeral !== undefined) return parseNumeral(numeral);
    const truth = parseBoolean(this.peek(WORD) ?? '');
    if (truth === undefined) return this.string();
    this.take(WORD);
    return truth;
  }

  since(start: number): Span {
    return { start, end: this.end };
  }

  error(span: Span, problem: string): DdsError {
    return errorAt(this.text, span, problem);
  }

  /** An error at the next token. */
  errorHere(problem: string): DdsError {
    return this.error({ start: this.start, end: this.start + (this.peek(ANY_TOKEN)?.length ?? 0) }, problem);
  }

  expected(what: string): DdsError {
    const token = this.peek(ANY_TOKEN);
    const problem = `Expected ${what}, but found ${token === undefined ? 'the end' : quote(token)}.`;
    const remedy = REMEDIES.find(([pattern]) => this.peek(pattern) !== undefined)?.[1];
    return this.errorHere(remedy ? `${problem} ${remedy}` : problem);
  }
}

const PARAMETER_OR_QUOTED = new RegExp(`${STRING.source}|${QUOTED_NAME.source}|%(\\d+)`, 'g');

/** The indexes below `count` that a valid expression does not name. */
export function unusedParameters(expression: string, count: number): number[] {
  const unused = new Set(Array(count).keys());
  for (const [, index] of expression.matchAll(PARAMETER_OR_QUOTED)) unused.delete(Number(index));
  return [...unused];
}
