// Keywords in another case, such as `String` or `Struct`, which Cyclone DDS and OpenSplice take. Other files have
// types and members of those very names, so a word is respelled only where it can be nothing but the keyword.
import { quote } from '../core/text.js';
import type { Token } from './lexer.js';
import type { Context } from './scope.js';

const TYPE_WORD = /^(unsigned|short|long|float|double|w?char|boolean|octet|u?int(8|16|32|64)|w?string)$/i;
const TEMPLATES = ['string', 'wstring', 'sequence', 'map'];

function respell({ unit }: Context, token: Token, otherRemedy = ''): void {
  const keyword = token.text.toLowerCase();
  if (keyword === token.text) return;
  unit.warnings.add(
    token,
    `${quote(token.text)} is read as the keyword ${quote(keyword)}, which not every compiler does. Write it in lower case${otherRemedy}.`,
  );
  // In place, so that a second inclusion of the file still repeats the first.
  Object.assign(token, { text: keyword });
}

/** For a place where no name can stand. */
export function respellKeyword(context: Context, keywords: readonly string[]): void {
  const token = context.cursor.peek();
  if (keywords.includes(token.text.toLowerCase())) respell(context, token);
}

/** For the start of a type, where a declared type of that name comes first. */
export function respellType(context: Context): void {
  const { cursor, scope } = context;
  const first = cursor.peek();
  if (cursor.sees('<', 1)) return respellKeyword(context, TEMPLATES);
  if (!TYPE_WORD.test(first.text)) return;
  if (first.text !== first.text.toLowerCase()) {
    if (cursor.sees('::', 1) || scope.seesType(first.text)) return;
    respell(context, first, ', or declare a type of that name before its use');
  }
  const isUnsigned = cursor.sees('unsigned');
  if (isUnsigned && /^(short|long)$/i.test(cursor.peek(1).text)) respell(context, cursor.peek(1));
  const last = Number(isUnsigned);
  if (!cursor.sees('long', last) || !/^(long|double)$/i.test(cursor.peek(last + 1).text)) return;
  // In `long Long;` the second word names a member.
  const after = cursor.peek(last + 2);
  if (after.kind === 'name' || after.text === '>' || cursor.sees('<', -1))
    respell(context, cursor.peek(last + 1));
}
