// LIKE patterns and MATCH lists. Both become globs, which never take exponential time.
import { compileGlob } from '../core/glob.js';
import { spend } from './allowance.js';
import { MAX_PATTERN_LENGTH } from './limits.js';

export interface Matcher {
  test(text: string): boolean;
  /** The characters in its wildcard patterns. The others are one hash lookup together. */
  readonly cost: number;
}

/** The terms of a MATCH list, which end at each comma that no backslash escapes. */
export function splitTerms(list: string): string[] {
  if (list === '') return [];
  const terms: string[] = [];
  let start = 0;
  for (let at = 0; at < list.length; at++) {
    if (list[at] === '\\') at++;
    else if (list[at] === ',') {
      terms.push(list.slice(start, at));
      start = at + 1;
    }
  }
  terms.push(list.slice(start));
  return terms;
}

function likeToGlob(pattern: string): string {
  return pattern.replace(/[%_*?[\\]/g, (char) => (char === '%' ? '*' : char === '_' ? '?' : `\\${char}`));
}

/** Undefined when a wildcard pattern is longer than MAX_PATTERN_LENGTH. */
export function compilePattern(op: 'LIKE' | 'MATCH', pattern: string): Matcher | undefined {
  const isLike = op === 'LIKE';
  const wildcard = isLike ? /[%_]/ : /[*?[\\]/;
  const exact = new Set<string>();
  const globs: ((text: string) => boolean)[] = [];
  let cost = 0;
  for (const term of isLike ? [pattern] : splitTerms(pattern)) {
    if (!wildcard.test(term)) exact.add(term);
    else if (term.length > MAX_PATTERN_LENGTH) return undefined;
    else {
      globs.push(compileGlob(isLike ? likeToGlob(term) : term));
      cost += term.length;
    }
  }
  const test = (text: string): boolean => {
    if (exact.size > 0 && exact.has(text)) return true;
    spend(cost * text.length);
    for (const glob of globs) if (glob(text)) return true;
    return false;
  };
  return { test, cost };
}
