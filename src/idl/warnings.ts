// What a file gets away with, and its author should still hear of.
import { formatPosition, type Position } from '../core/source-text.js';
import { MAX_WARNINGS } from './limits.js';

export type WarningCode = 'WEFT_IDL' | 'WEFT_IDL_NOT_DATA';

function emit(message: string, code: WarningCode): void {
  process.emitWarning(message, { type: 'WeftWarning', code });
}

/** The warnings of one load. They wait for its end, so that a file that is refused gives only its error. */
export class Warnings {
  /** By their text, since a file that is included twice repeats its own. */
  readonly #messages = new Map<string, WarningCode>();

  add(at: Position, message: string, code: WarningCode = 'WEFT_IDL'): void {
    this.#messages.set(`${formatPosition(at)}: ${message}`, code);
  }

  emit(): void {
    let count = 0;
    // The one warning about types that are left out is never crowded out.
    for (const [message, code] of this.#messages)
      if (code !== 'WEFT_IDL' || ++count <= MAX_WARNINGS) emit(message, code);
    if (count > MAX_WARNINGS)
      emit(`The IDL has ${count - MAX_WARNINGS} more warnings. Mend those above to see them.`, 'WEFT_IDL');
  }
}
