// The syntax tree of filters, queries and joins, and the error that points into its text.
import { ddsError, type DdsError } from '../core/errors.js';
import { printable } from '../core/text.js';

/** Offsets into the expression. */
export interface Span {
  readonly start: number;
  readonly end: number;
}

export type Scalar = string | number | bigint | boolean;

export interface Name extends Span {
  readonly name: string;
}

/** `.name` or `[index]`. */
export type Step = Name | (Span & { readonly index: Scalar });

export interface Path extends Span {
  readonly kind: 'path';
  readonly steps: readonly Step[];
}

export type Operand =
  | Path
  | (Span & { readonly kind: 'literal'; readonly value: Scalar })
  | (Span & { readonly kind: 'parameter'; readonly index: number });

export type Comparison = '=' | '<>' | '<' | '<=' | '>' | '>=';

export type Predicate =
  | { readonly kind: 'compare'; readonly op: Comparison; readonly left: Operand; readonly right: Operand }
  | {
      readonly kind: 'pattern';
      readonly op: 'LIKE' | 'MATCH';
      readonly negated: boolean;
      readonly left: Operand;
      readonly right: Operand;
    }
  | {
      readonly kind: 'between';
      readonly negated: boolean;
      readonly left: Operand;
      readonly low: Operand;
      readonly high: Operand;
    }
  | { readonly kind: 'null'; readonly negated: boolean; readonly left: Path };

export type Condition =
  | Predicate
  | { readonly kind: 'and' | 'or'; readonly terms: readonly Condition[] }
  | { readonly kind: 'not' | 'group'; readonly term: Condition };

export interface Query {
  readonly where: Condition | undefined;
  readonly orderBy: readonly { readonly path: Path; readonly descending: boolean }[];
}

export interface Selection extends Span {
  /** Undefined for `*`. */
  readonly columns: readonly { readonly source: Path; readonly target: Path | undefined }[] | undefined;
  readonly topics: readonly Name[];
  readonly where: Condition | undefined;
}

const EXCERPT_MARGIN = 40;

/** A BAD_PARAMETER error that gives the position, counted from 1, and underlines it in an excerpt. */
export function errorAt(expression: string, { start, end }: Span, problem: string): DdsError {
  const cut = (from: number, to: number): string =>
    printable(expression.slice(Math.max(0, from), to).replace(/\s/g, ' '));
  const stop = Math.min(end, start + EXCERPT_MARGIN);
  const before = (start > EXCERPT_MARGIN ? '…' : '') + cut(start - EXCERPT_MARGIN, start);
  const marked = cut(start, stop);
  const after = cut(stop, stop + EXCERPT_MARGIN) + (expression.length > stop + EXCERPT_MARGIN ? '…' : '');
  const underline = ' '.repeat(before.length) + '^'.repeat(Math.max(1, marked.length));
  return ddsError(
    'invalid-expression',
    `The expression is wrong at position ${start + 1}. ${problem}\n  ${before}${marked}${after}\n  ${underline}`,
  );
}
