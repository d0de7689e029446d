// Annotations that the parser passed over, though their author most likely meant them to change a type.
import { formatPosition, type Position } from '../core/source-text.js';
import { didYouMean, quote } from '../core/text.js';
import type { Token } from './lexer.js';
import type { Unit } from './scope.js';

/** Those whose loss changes what travels. `id` is too short to tell a misspelling from another word. */
const WEIGHTY = [
  'key',
  'optional',
  'final',
  'appendable',
  'mutable',
  'extensibility',
  'autoid',
  'hashid',
  'must_understand',
  'non_serialized',
  'bit_bound',
  'position',
  'value',
  'default_literal',
  'data_representation',
  'allowed_data_representation',
];

const FOR_MEMBERS = ['key', 'optional'];
const LONE_IN_COMMENT = /^\/\/([/\s]*)@(key|optional)\s*$/i;

/** Warns of `@key` and `@optional` that reached no member, and of names that are nearly those of annotations. */
export function warnOfUnheeded(tokens: readonly Token[], { heeded, warnings }: Unit): void {
  const checkHeeded = (at: Position, written: string, name: string, remedy: string): void => {
    if (heeded.has(formatPosition(at))) return;
    warnings.add(
      at,
      `This ${written} has no effect. ${remedy}, or remove it.`,
      name === 'key' ? 'WEFT_IDL_KEY' : 'WEFT_IDL',
    );
  };
  /** Names that the file declares, or that were judged already. */
  const known = new Set(WEIGHTY);
  tokens.forEach((token, index) => {
    for (const comment of token.comments ?? []) {
      const [, gap, word] = LONE_IN_COMMENT.exec(comment.text) ?? [];
      // With a gap and on a line of its own, it is plainly commented out.
      if (word && !(gap && comment.ownLine))
        checkHeeded(
          comment,
          quote(comment.text.trim()),
          word.toLowerCase(),
          `Write @${word} before the type of its member`,
        );
    }
    if (token.text !== '@' || tokens[index + 1]?.kind !== 'name') return;
    const [written, after] = [tokens[index + 1].text, tokens[index + 2]];
    const name = written.toLowerCase();
    if (name === 'annotation' && after) known.add(after.text.toLowerCase());
    else if (FOR_MEMBERS.includes(name))
      checkHeeded(token, `@${written}`, name, 'Put it on a serialized member of a struct');
    else if (!known.has(name) && after?.text !== '::') {
      const hint = didYouMean(name, WEIGHTY);
      if (hint) warnings.add(token, `There is no annotation ${quote(written)}, so it has no effect.${hint}`);
      else known.add(name);
    }
  });
}
