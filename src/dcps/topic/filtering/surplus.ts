// DDS wants as many parameters as an expression uses. Weft accepts more, since programs pass them, and warns.
import { Recent } from '../../../core/recent.js';
import { quote } from '../../../core/text.js';
import { unusedParameters } from '../../../filter/scanner.js';
import type { Session } from '../../infrastructure/session.js';

/** The warnings that are remembered, so that a loop that sets parameters does not repeat its own. */
const MAX_REMEMBERED = 256;

/** One for each participant. */
export class SurplusParameters {
  readonly #session: Session;
  readonly #given = new Recent<string, true>(MAX_REMEMBERED);

  constructor(session: Session) {
    this.#session = session;
  }

  /** For an expression that has compiled. `owner` starts the sentence. */
  check(owner: string, expression: string, count: number): void {
    const unused = unusedParameters(expression, count).map((index) => `%${index}`);
    if (unused.length === 0) return;
    const text = `${owner} has ${count} ${count === 1 ? 'parameter' : 'parameters'}, but its expression ${quote(expression)} does not use ${unused.join(', ')}. Pass only those that it uses, and write no quotes around a % and its number.`;
    if (!this.#given.has(text)) this.#session.log('warning', text);
    this.#given.set(text, true);
  }
}
