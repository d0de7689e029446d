// Edits the pattern list in a MATCH parameter.
import { ddsError } from '../core/errors.js';
import { show } from '../core/text.js';
import { formatLiteral, unquote } from './literals.js';
import { splitTerms } from './patterns.js';
import type { Scalar } from './syntax.js';

function edit(parameter: Scalar, term: string, change: (terms: string[]) => string[]): string {
  if (typeof parameter !== 'string') {
    throw ddsError('invalid-argument', `Only a string parameter holds terms, not ${show(parameter)}.`);
  }
  // The added comma shows up a trailing backslash, which would swallow the next separator.
  if (typeof term !== 'string' || term === '' || splitTerms(`${term},`)[0] !== term) {
    throw ddsError(
      'invalid-argument',
      `${show(term)} is not one term. Pass a string that is not empty, and put a backslash before each comma or backslash in it.`,
    );
  }
  const content = unquote(parameter);
  const list = change(splitTerms(content ?? parameter)).join(',');
  return content === undefined && unquote(list) === undefined ? list : formatLiteral(list);
}

/** The parameter with `term` at the end of its list. A quoted parameter stays quoted. */
export function appendTerm(parameter: Scalar, term: string): string {
  return edit(parameter, term, (terms) => [...terms, term]);
}

/** The parameter without any whole term that equals `term`. A quoted parameter stays quoted. */
export function removeTerm(parameter: Scalar, term: string): string {
  return edit(parameter, term, (terms) => terms.filter((other) => other !== term));
}
