// Standard input as numbered lines, in UTF-8 or UTF-16, with or without a byte-order mark, with any line end.
import { isUtf8 } from 'node:buffer';

/** In bytes of UTF-8, or code units of UTF-16. */
export const MAX_LINE = 32 * 2 ** 20;

/** A line that is not blank, or the reason why it cannot be read. */
export type Line = { number: number } & (
  { text: string; problem?: never } | { text?: never; problem: string }
);

type Encoding = 'utf8' | 'utf16le' | 'utf16be';

/** JSON starts with an ASCII character, so without a mark the place of its zero byte tells the encoding. */
function encodingOf(start: Buffer): Encoding {
  const hex = start.toString('hex', 0, 4);
  if (/^(0000|....0000)/.test(hex))
    throw new Error('The input is UTF-32 or binary. Save it as UTF-8 or UTF-16 text.');
  if (/^(fffe|..00)/.test(hex)) return 'utf16le';
  return /^(feff|00)/.test(hex) ? 'utf16be' : 'utf8';
}

class Splitter {
  #encoding: Encoding | undefined;
  #undecoded: Buffer = Buffer.alloc(0);
  /** The line so far. UTF-8 is held one byte to a character, so that a bad byte can be blamed on its line. */
  #partial = '';
  #tooLong = false;
  #afterReturn = false;
  #number = 0;

  push(chunk: Buffer, last = false): Line[] {
    const bytes = Buffer.concat([this.#undecoded, chunk]);
    if (bytes.length >= 4 || last) this.#encoding ??= encodingOf(bytes);
    const whole = this.#encoding === 'utf8' ? bytes.length : this.#encoding ? bytes.length & ~1 : 0;
    this.#undecoded = bytes.subarray(whole);
    if (this.#encoding === 'utf16be') bytes.subarray(0, whole).swap16();
    const text = bytes.toString(this.#encoding === 'utf8' ? 'latin1' : 'utf16le', 0, whole);

    const lines: Line[] = [];
    const pieces = (this.#afterReturn ? text.replace(/^\n/, '') : text).split(/\r\n?|\n/);
    if (text !== '') this.#afterReturn = text.endsWith('\r');
    pieces.forEach((piece, index) => {
      this.#tooLong ||= this.#partial.length + piece.length > MAX_LINE;
      this.#partial = this.#tooLong ? '' : this.#partial + piece;
      const ended = index < pieces.length - 1;
      const line = ended || last ? this.#finish(!ended && this.#undecoded.length > 0) : undefined;
      if (line) lines.push(line);
    });
    return lines;
  }

  #finish(cutShort: boolean): Line | undefined {
    const number = ++this.#number;
    const tooLong = this.#tooLong;
    let text = this.#partial;
    this.#partial = '';
    this.#tooLong = false;
    if (tooLong)
      return {
        number,
        problem: `It is longer than the limit of ${MAX_LINE / 2 ** 20} MiB. Put each sample on a line of its own.`,
      };
    if (cutShort) return { number, problem: 'It ends in half a UTF-16 character.' };
    if (this.#encoding === 'utf8' && /[\x80-\xff]/.test(text)) {
      const bytes = Buffer.from(text, 'latin1');
      if (!isUtf8(bytes))
        return { number, problem: 'It is not UTF-8. Save the input as UTF-8 or UTF-16 text.' };
      text = bytes.toString();
    }
    // This also removes a byte-order mark, which files that were joined have on later lines too.
    text = text.trim();
    return text === '' ? undefined : { number, text };
  }
}

/** Reads no further than its consumer asks, and yields the lines that each chunk completes. */
export async function* readLines(input: AsyncIterable<Buffer>): AsyncGenerator<Line[], undefined> {
  const splitter = new Splitter();
  for await (const chunk of input) {
    const lines = splitter.push(chunk);
    if (lines.length > 0) yield lines;
  }
  yield splitter.push(Buffer.alloc(0), true);
}
