// Directives: includes, conditions, definitions and pragmas.
import { dirname, isAbsolute, join, resolve } from 'node:path';
import { errorAt, readTextFile, type Position } from '../core/source-text.js';
import { didYouMean, quote } from '../core/text.js';
import { Cursor } from './cursor.js';
import { evaluate } from './expression.js';
import { startsDirective, tokenize, type Token } from './lexer.js';
import { MAX_INCLUSIONS, MAX_NESTING, MAX_TOKENS } from './limits.js';
import { macroName, Macros } from './macros.js';
import type { Warnings } from './warnings.js';

/** A pragma that names keys: its tokens after `#pragma`, and the index of the token that follows it. */
export interface KeyPragma {
  readonly tokens: readonly Token[];
  readonly index: number;
}

export interface Preprocessed {
  /** A file that is included twice gives the same token objects twice. */
  readonly tokens: readonly Token[];
  readonly pragmas: readonly KeyPragma[];
  readonly end: Position;
}

/** An `#if` that has not ended. */
interface Branching {
  readonly at: Token;
  active: boolean;
  /** No later branch can be taken. */
  settled: boolean;
  hasElse: boolean;
}

const DIRECTIVES = [
  'include',
  'define',
  'undef',
  'if',
  'ifdef',
  'ifndef',
  'elif',
  'else',
  'endif',
  'pragma',
  'error',
  'warning',
  'line',
];

class Preprocessor {
  readonly tokens: Token[] = [];
  readonly pragmas: KeyPragma[] = [];
  readonly macros = new Macros();
  readonly #includePaths: readonly string[];
  readonly #warnings: Warnings;
  /** By absolute path; `undefined` where there is no file. */
  readonly #files = new Map<string, Token[] | undefined>();
  readonly #once = new Set<string>();
  readonly #open: string[] = [];
  #inclusions = 0;
  #tokensRead = 0;

  constructor(includePaths: readonly string[], warnings: Warnings) {
    this.#includePaths = includePaths;
    this.#warnings = warnings;
  }

  async run(path: string, tokens: readonly Token[]): Promise<void> {
    this.#tokensRead += tokens.length;
    if (this.#tokensRead > MAX_TOKENS) {
      throw errorAt(
        tokens[0],
        `The IDL and its includes have more than ${MAX_TOKENS} tokens. Use #pragma once, or load less.`,
      );
    }
    this.#open.push(resolve(path));
    const branchings: Branching[] = [];
    for (let start = 0, end = 1; tokens[start].kind !== 'end'; start = end++) {
      const active = branchings.at(-1)?.active ?? true;
      if (!startsDirective(tokens[start])) {
        while (tokens[end].kind !== 'end' && !startsDirective(tokens[end])) end++;
        if (active) for (const token of this.macros.expand(tokens.slice(start, end))) this.tokens.push(token);
        continue;
      }
      while (!tokens[end].startsLine) end++;
      const line = new Cursor(tokens.slice(start + 1, end), tokens[end - 1]);
      const directive = line.next();
      if (this.#branch(directive, line, branchings) || !active) continue;
      if (directive.text === 'include') await this.#include(directive, line, path);
      else this.#obey(directive, line);
    }
    const unclosed = branchings.at(-1)?.at;
    if (unclosed) throw errorAt(unclosed, `This #${unclosed.text} is never closed. Add #endif.`);
    this.#open.pop();
  }

  /** Follows a conditional directive, and tells whether it was one. */
  #branch(at: Token, line: Cursor, branchings: Branching[]): boolean {
    const current = branchings.at(-1);
    if (['if', 'ifdef', 'ifndef'].includes(at.text)) {
      const isSkipped = current?.active === false;
      const active =
        !isSkipped &&
        (at.text === 'if'
          ? this.#holds(at, line)
          : this.macros.has(macroName(line)) === (at.text === 'ifdef'));
      branchings.push({ at, active, settled: active || isSkipped, hasElse: false });
      return true;
    }
    if (!['elif', 'else', 'endif'].includes(at.text)) return false;
    if (!current) throw errorAt(at, `This #${at.text} has no #if.`);
    if (at.text === 'endif') return Boolean(branchings.pop());
    if (current.hasElse) throw errorAt(at, `This #${at.text} comes after #else.`);
    current.hasElse = at.text === 'else';
    current.active = !current.settled && (current.hasElse || this.#holds(at, line));
    current.settled ||= current.active;
    return true;
  }

  #holds(at: Token, line: Cursor): boolean {
    const tokens: Token[] = [];
    while (!line.done) {
      const token = line.next();
      if (token.text !== 'defined') {
        tokens.push(token);
        continue;
      }
      const inParentheses = line.accept('(');
      tokens.push({ ...token, kind: 'number', text: this.macros.has(macroName(line)) ? '1' : '0' });
      if (inParentheses) line.expect(')');
    }
    const condition = new Cursor(this.macros.expand(tokens), line.peek());
    const value = evaluate(condition, {
      isCondition: true,
      named: () => BigInt(condition.next().text === 'true'),
    });
    if (!condition.done) throw condition.unexpected('the end of the condition');
    if (typeof value !== 'bigint') throw errorAt(at, `The condition of #${at.text} must be an integer.`);
    return value !== 0n;
  }

  #obey(directive: Token, line: Cursor): void {
    const rest = line.tokens.slice(line.index);
    const message = (): string => `#${directive.text} ${quote(rest.map(({ text }) => text).join(' '))}`;
    if (directive.text === 'define') this.macros.define(line);
    else if (directive.text === 'undef') this.macros.undefine(macroName(line));
    else if (directive.text === 'error') throw errorAt(directive, message());
    else if (directive.text === 'warning') this.#warnings.add(directive, message());
    else if (directive.text === 'pragma') {
      if (line.sees('once')) this.#once.add(this.#open.at(-1)!);
      if (line.sees('keylist') || line.sees('DCPS_DATA_KEY')) {
        this.pragmas.push({ tokens: this.macros.expand(rest), index: this.tokens.length });
      }
    } else if (directive.kind === 'name' && !DIRECTIVES.includes(directive.text)) {
      throw errorAt(
        directive,
        `There is no directive ${quote(directive.text)}.${didYouMean(directive.text, DIRECTIVES)}`,
      );
    }
  }

  async #read(path: string, at: Token): Promise<Token[] | undefined> {
    const key = resolve(path);
    if (this.#files.has(key)) return this.#files.get(key);
    const text = await readTextFile(path).catch((error: Error) => {
      const code = (error.cause as NodeJS.ErrnoException | undefined)?.code ?? '';
      if (['ENOENT', 'ENOTDIR', 'EISDIR'].includes(code)) return undefined;
      throw errorAt(at, error.message);
    });
    this.#files.set(key, text === undefined ? undefined : tokenize(text, path));
    return this.#files.get(key);
  }

  async #include(at: Token, line: Cursor, from: string): Promise<void> {
    const written = this.macros
      .expand(line.tokens.slice(line.index))
      .map(({ text }) => text)
      .join('');
    if (!/^(".+"|<.+>)$/.test(written)) throw line.unexpected('"file" or <file>');
    if (++this.#inclusions > MAX_INCLUSIONS)
      throw errorAt(at, `The IDL has more than ${MAX_INCLUSIONS} inclusions.`);
    if (this.#open.length > MAX_NESTING)
      throw errorAt(at, `Includes nest deeper than the limit of ${MAX_NESTING}.`);
    const name = written.slice(1, -1).replaceAll('\\', '/');
    const folders =
      written[0] === '"' ? [dirname(from), ...this.#includePaths] : [...this.#includePaths, dirname(from)];
    for (const path of isAbsolute(name) ? [name] : folders.map((folder) => join(folder, name))) {
      const tokens = await this.#read(path, at);
      if (!tokens) continue;
      const key = resolve(path);
      if (this.#once.has(key)) return;
      // A guard ends a circle on the second entry, so only a third proves that nothing does.
      if (this.#open.indexOf(key) !== this.#open.lastIndexOf(key)) {
        throw errorAt(
          at,
          `${quote(name)} includes itself in a circle. Add an include guard or #pragma once.`,
        );
      }
      return this.run(path, tokens);
    }
    throw errorAt(
      at,
      `Cannot find ${quote(name)} in ${folders.map(quote).join(', ')}. Add its folder to the include paths.`,
    );
  }
}

/** The tokens of a file with its directives followed and its macros expanded. */
export async function preprocess(
  path: string,
  includePaths: readonly string[],
  defines: Readonly<Record<string, string | number>>,
  warnings: Warnings,
): Promise<Preprocessed> {
  const preprocessor = new Preprocessor(includePaths, warnings);
  for (const [name, value] of Object.entries(defines)) {
    const tokens = tokenize(`${name} ${value}`, '<defines>');
    preprocessor.macros.define(new Cursor(tokens.slice(0, -1), tokens[0]));
  }
  const tokens = tokenize(await readTextFile(path), path);
  await preprocessor.run(path, tokens);
  return { tokens: preprocessor.tokens, pragmas: preprocessor.pragmas, end: tokens.at(-1)! };
}
