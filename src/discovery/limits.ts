// The limits on what peers can make a participant hold, and warnings that are given once.
import { MalformedError } from '../core/errors.js';
import { quote } from '../core/text.js';
import type { EngineCounters } from '../rtps/options.js';
import type { ResolvedDiscoveryOptions } from './options.js';

const EFFECTS = {
  maxRemoteParticipants: 'Further participants are not discovered',
  maxRemoteEndpoints: 'Further writers and readers are not discovered',
  maxLocatorsPerParticipant: "A peer's further addresses are not used",
  maxAnnouncementLocators: 'Further addresses get no announcements',
  maxStringLength: 'A participant or endpoint with a longer name or expression is not discovered',
  maxAnnouncementSize: 'A participant or endpoint with a larger announcement is not discovered',
} as const;

type LimitName = keyof typeof EFFECTS;

/** An announcement that is over a limit, which has had its warning. */
export class OverLimitError extends MalformedError {}

export class Limits {
  readonly #options: ResolvedDiscoveryOptions;
  readonly #warning: (text: string) => void;
  readonly #warned = new Set<string>();

  constructor(options: ResolvedDiscoveryOptions, warning: (text: string) => void) {
    this.#options = options;
    this.#warning = warning;
  }

  /** `cause` is one of a fixed few, so that a peer cannot fill the log. */
  warnOnce(cause: string, text: string): void {
    if (this.#warned.has(cause)) return;
    this.#warned.add(cause);
    this.repeat(text);
  }

  /** Passes on a warning that another `Limits` gave, unless this one has said the same. */
  repeat(text: string): void {
    if (this.#warned.has(text)) return;
    this.#warned.add(text);
    this.#warning(text);
  }

  allows(name: LimitName, amount: number): boolean {
    const limit = this.#options[name];
    if (amount <= limit) return true;
    this.warnOnce(
      name,
      `The limit discovery.${name} (${limit}) is reached. ${EFFECTS[name]}; raise it if needed.`,
    );
    return false;
  }

  require(name: LimitName, amount: number): void {
    if (!this.allows(name, amount)) throw new OverLimitError(`${amount} is over ${name}.`);
  }
}

/** Runs `read` on a peer's bytes. If they are bad, it counts them and warns once about `what`. */
export type Guard = (what: string, from: string, read: () => void) => void;

export function guardOf(
  counters: EngineCounters,
  limits: Limits,
  nameOf?: (prefix: string) => string | undefined,
): Guard {
  return (what, from, read) => {
    try {
      read();
    } catch (error) {
      if (!(error instanceof MalformedError)) throw error;
      if (error instanceof OverLimitError) return void counters.dropped++;
      counters.malformed++;
      const name = nameOf?.(from);
      limits.warnOnce(
        what,
        `A ${what} from participant ${from}${name ? ` (${quote(name)})` : ''} is dropped. ${error.message}`,
      );
    }
  };
}
