// `#define` and the expansion of macros, as in C.
import { errorAt } from '../core/source-text.js';
import { quote } from '../core/text.js';
import type { Cursor } from './cursor.js';
import { tokenize, type Token } from './lexer.js';
import { MAX_EXPANSION, MAX_NESTING } from './limits.js';

interface Macro {
  /** Absent when the macro takes no parentheses. */
  readonly parameters?: readonly string[];
  readonly body: readonly Token[];
}

const REST = '__VA_ARGS__';
const MAX_PARAMETERS = 127;

export function macroName(line: Cursor): string {
  if (line.peek().kind !== 'name') throw line.unexpected('the name of a macro');
  return line.next().text;
}

function spell(tokens: readonly Token[]): string {
  return tokens.map((token, at) => (at > 0 && token.spaced ? ' ' : '') + token.text).join('');
}

export class Macros {
  readonly #macros = new Map<string, Macro>();
  #spent = 0;

  has(name: string): boolean {
    return this.#macros.has(name);
  }

  undefine(name: string): void {
    this.#macros.delete(name);
  }

  /** Reads what follows `#define`. */
  define(line: Cursor): void {
    const name = macroName(line);
    let parameters: string[] | undefined;
    if (!line.peek().spaced && line.accept('(')) {
      parameters = [];
      while (!line.accept(')')) {
        if (parameters.length === MAX_PARAMETERS)
          throw line.unexpected(`at most ${MAX_PARAMETERS} parameters`);
        if (parameters.length > 0) line.expect(',');
        parameters.push(line.accept('...') ? REST : macroName(line));
      }
    }
    this.#macros.set(name, { parameters, body: line.tokens.slice(line.index) });
  }

  #spend(tokens: readonly Token[], use: Token): void {
    for (const token of tokens) this.#spent += 1 + (token.text.length >> 5);
    if (++this.#spent <= MAX_EXPANSION) return;
    throw errorAt(use, `Macros expand to more than the limit of ${MAX_EXPANSION} tokens.`);
  }

  /** Takes a call's parentheses and arguments off `pending`, whose next token is its last. */
  #takeArguments(
    pending: Token[],
    use: Token,
    parameters: readonly string[],
  ): { values: Token[][]; last: Token } {
    const values: Token[][] = [[]];
    pending.pop();
    let token: Token | undefined;
    for (let depth = 0; ;) {
      token = pending.pop();
      if (!token) throw errorAt(use, `The call of the macro ${quote(use.text)} is never closed. Add ")".`);
      if (token.text === ')' && depth-- === 0) break;
      if (token.text === '(') depth++;
      if (token.text === ',' && depth === 0 && parameters[values.length - 1] !== REST) values.push([]);
      else values[values.length - 1].push(token);
    }
    for (const value of values) this.#spend(value, use);
    if (parameters.length === 0 && values[0].length === 0) values.shift();
    if (parameters[values.length] === REST) values.push([]);
    if (values.length === parameters.length) return { values, last: token };
    throw errorAt(
      use,
      `The macro ${quote(use.text)} takes ${parameters.length} arguments, but has ${values.length}.`,
    );
  }

  #substitute({ parameters = [], body }: Macro, values: Token[][], use: Token, depth: number): Token[] {
    const result: Token[] = [];
    const valueAt = (at: number): Token[] | undefined => values[parameters.indexOf(body[at]?.text)];
    let leftIsEmpty = true;
    this.#spend(body, use);
    for (let at = 0; at < body.length; at++) {
      if (body[at].text === '##') continue;
      const isPasted = body[at - 1]?.text === '##';
      const value = valueAt(at);
      let piece = value ?? [body[at]];
      if (body[at].text === '#' && valueAt(at + 1)) {
        piece = [{ ...body[at], kind: 'string', text: JSON.stringify(spell(valueAt(++at)!)) }];
      } else if (value && !isPasted && body[at + 1]?.text !== '##') {
        piece = this.expand(value, depth + 1);
      }
      const isEmpty: boolean = piece.length === 0 && (leftIsEmpty || !isPasted);
      if (isPasted && !leftIsEmpty && piece.length > 0) {
        const joined = tokenize(result.pop()!.text + piece[0].text, use.file).slice(0, -1);
        piece = [...joined, ...piece.slice(1)];
      }
      if (piece[0] !== body[at]) this.#spend(piece, use);
      for (const token of piece) result.push(token);
      leftIsEmpty = isEmpty;
    }
    return result;
  }

  /** The tokens with every macro replaced. What a macro makes has the position of its use. */
  expand(tokens: readonly Token[], depth = 0): Token[] {
    const expanded: Token[] = [];
    const pending = tokens.toReversed();
    for (let use = pending.pop(); use; use = pending.pop()) {
      const macro = use.kind === 'name' ? this.#macros.get(use.text) : undefined;
      if (!macro || use.madeBy?.includes(use.text) || (macro.parameters && pending.at(-1)?.text !== '(')) {
        expanded.push(use);
        continue;
      }
      const madeBy = [...(use.madeBy ?? []), use.text];
      if (Math.max(madeBy.length, depth) > MAX_NESTING) {
        throw errorAt(use, `Macros nest deeper than the limit of ${MAX_NESTING}.`);
      }
      const { values, last } = macro.parameters
        ? this.#takeArguments(pending, use, macro.parameters)
        : { values: [], last: use };
      const { file, line, column } = use;
      const made = this.#substitute(macro, values, use, depth);
      for (let at = made.length - 1; at >= 0; at--) {
        const { kind, text, spaced } = made[at];
        const isSpent = made[at].madeBy?.includes(text);
        pending.push({
          kind,
          text,
          file,
          line,
          column,
          startsLine: false,
          spaced: at === 0 ? use.spaced : spaced,
          madeBy: isSpent ? [...madeBy, text] : madeBy,
          // A `//@key` after the use is for the declaration that it makes.
          ...(at === made.length - 1 && last.comments && { comments: last.comments }),
        });
      }
    }
    return expanded;
  }
}
