// What a file gets away with, and its author should still hear of.
import { formatPosition, type Position } from '../core/source-text.js';
import { MAX_WARNINGS } from './limits.js';

export type WarningCode = 'WEFT_IDL' | 'WEFT_IDL_KEY' | 'WEFT_IDL_NOT_DATA';

/** The warnings of one load. They wait for its end, so that a file that is refused gives only its error. */
export class Warnings {
  /** Sets, since a file that is included twice repeats its own. Codes are apart, so none crowds out another. */
  readonly #messages = new Map<WarningCode, Set<string>>();

  add(at: Position, message: string, code: WarningCode = 'WEFT_IDL'): void {
    this.#messages.set(
      code,
      (this.#messages.get(code) ?? new Set<string>()).add(`${formatPosition(at)}: ${message}`),
    );
  }

  emit(): void {
    for (const [code, messages] of this.#messages) {
      const shown = [...messages].slice(0, MAX_WARNINGS);
      const rest = messages.size - shown.length;
      if (rest > 0) shown.push(`The IDL has ${rest} more warnings. Mend those above to see them.`);
      for (const message of shown) process.emitWarning(message, { type: 'WeftWarning', code });
    }
  }
}
