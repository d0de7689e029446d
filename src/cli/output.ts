// All that the command prints. Names and samples come from peers, so nothing is printed without `printable`.
import { afterStopping, stop, until } from './stop.js';

export const FAILURE = 1;
export const WRONG_USAGE = 2;

/** After Ctrl-C, output that nobody reads is given up. */
const unread = afterStopping(2000);

/** The command line itself is wrong. */
export class UsageError extends Error {}

export const messageOf = (error: unknown): string => (error instanceof Error ? error.message : String(error));

/** Escapes control and direction characters, in the form that JSON has for them. */
export function printable(text: string): string {
  return text.replace(
    /[\p{Cc}\p{Bidi_Control}\u2028\u2029]/gu,
    (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

export const printableLines = (text: string): string => text.split('\n').map(printable).join('\n');

export const quote = (text: string): string => JSON.stringify(text);

export const counted = (count: number, noun: string): string => `${count} ${noun}${count === 1 ? '' : 's'}`;

/** Says something that is not data. */
export function note(text: string): void {
  process.stderr.write(`weft: ${printable(text)}\n`);
}

let broken = false;
process.stderr.on('error', () => {});
process.stdout.on('error', (error: NodeJS.ErrnoException) => {
  // A reader that has had enough, such as `head`, is no failure.
  if (!broken && error.code !== 'EPIPE' && error.code !== 'ECONNRESET') {
    note(`Cannot write to standard output (${error.message}).`);
    process.exitCode = FAILURE;
  }
  broken = true;
  stop();
});

function write(stream: NodeJS.WriteStream, text: string): Promise<void> {
  return until(unread, new Promise<void>((resolve) => stream.write(text, () => resolve())));
}

/** Prints lines of data, and resolves when the system has taken them. */
export async function print(lines: readonly string[]): Promise<void> {
  if (lines.length > 0 && !broken) await write(process.stdout, `${lines.map(printable).join('\n')}\n`);
}

/** Replaces what the terminal shows, cut to its size. */
export function redraw(lines: readonly string[]): Promise<void> {
  const [rows, columns] = [process.stdout.rows || 24, process.stdout.columns || 80];
  const shown =
    lines.length < rows ? lines : [...lines.slice(0, rows - 2), `… ${lines.length - rows + 2} more lines`];
  const cut = (line: string): string => (line.length > columns ? `${line.slice(0, columns - 1)}…` : line);
  return write(process.stdout, `\x1b[H\x1b[J${shown.map(printable).map(cut).join('\n')}\n`);
}

export async function flushOutput(): Promise<void> {
  for (const stream of [process.stdout, process.stderr])
    if (stream.writableLength > 0) await write(stream, '');
}

/** A longer cell pushes the rest of its own row aside, and not that of every row. */
const MAX_COLUMN_WIDTH = 48;

export function table(rows: readonly (readonly string[])[]): string[] {
  const cells = rows.map((row) => row.map(printable));
  const widths = cells[0].map((_, column) =>
    cells.reduce(
      (width, { [column]: { length } }) => (length > MAX_COLUMN_WIDTH ? width : Math.max(width, length)),
      0,
    ),
  );
  return cells.map((row) =>
    row
      .map((cell, column) => cell.padEnd(widths[column]))
      .join('  ')
      .trimEnd(),
  );
}

/** `text` after `lead`, broken at spaces to fit a terminal. Elsewhere it stays one line, for `grep`. */
export function hanging(lead: string, text: string): string[] {
  if (!process.stdout.isTTY) return [lead + text];
  const width = Math.min(process.stdout.columns || 80, 110) - lead.length;
  const lines: string[] = [];
  for (const word of printable(text).split(' ')) {
    const last = lines.length - 1;
    if (last >= 0 && lines[last].length + word.length < width) lines[last] += ` ${word}`;
    else lines.push(word);
  }
  return lines.map((line, index) => (index === 0 ? lead : ' '.repeat(lead.length)) + line);
}
