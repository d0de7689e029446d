// A reader's gates, one for each writer. A writer's stream goes on after an outage, through a new match, so its gate
// outlasts the match: the set that was open then may still end whole. A writer that is away has as long to return
// as it would give this reader.
import { MAX_PLACES } from '../../../actors/protocols.js';
import { monotonic } from '../../../core/clock.js';
import { Recent } from '../../../core/recent.js';
import { Alarm } from '../../infrastructure/alarm.js';
import type { Match } from '../feeds/match.js';
import { SetGate } from './set-gate.js';
import { UnshownSets } from './unshown-sets.js';
import type { ReaderCore } from '../reader-core.js';

interface Stream {
  readonly gate: SetGate;
  /** Those that may still bring records, oldest first. */
  readonly matches: Match[];
  mayResume: boolean;
  readonly expiry: Alarm;
}

export class SetGates {
  readonly #reader: ReaderCore;
  /** Both by the writer's identity. */
  readonly #streams = new Map<string, Stream>();
  readonly #departed = new Recent<string, UnshownSets>(MAX_PLACES);
  /** The writers that are waited for no longer. */
  readonly #due = new Set<string>();

  constructor(reader: ReaderCore) {
    this.#reader = reader;
  }

  /** Gives the match its gate. */
  matchStarted(match: Match): void {
    const stream = this.#streams.get(match.identity) ?? this.#open(match);
    stream.matches.push(match);
    stream.mayResume = false;
    stream.expiry.clear();
    this.#due.delete(match.identity);
    match.gate = stream.gate;
    stream.gate.attach(match);
  }

  #open(match: Match): Stream {
    const { identity } = match;
    const reader = this.#reader;
    const isDurable = reader.qos.durability.kind !== 'volatile';
    const unshown = isDurable ? (this.#departed.get(identity) ?? new UnshownSets()) : undefined;
    this.#departed.delete(identity);
    const gate = new SetGate(reader, match, unshown);
    const stream = { gate, matches: [], mayResume: false, expiry: new Alarm(() => this.#giveUp(identity)) };
    this.#streams.set(identity, stream);
    return stream;
  }

  /** Says whether another match may follow the writer's last one. That may have ended already. */
  foresee(identity: string, mayResume: boolean): void {
    const stream = this.#streams.get(identity);
    if (!stream) return;
    stream.mayResume = mayResume;
    if (!mayResume && stream.matches.length === 0) this.#giveUp(identity);
  }

  /** Closing a gate decides the sets that wait for it, so that is left to a read, which `beginAccess` holds off. */
  #giveUp(identity: string): void {
    this.#due.add(identity);
    this.#reader.resume();
  }

  closeDue(): void {
    if (this.#due.size > 0) for (const identity of this.#due) this.#close(identity);
  }

  /** All of the match's records have been taken in. */
  ended(match: Match): void {
    const stream = this.#streams.get(match.identity);
    if (!stream) return;
    const { gate, matches, expiry } = stream;
    matches.splice(matches.indexOf(match), 1);
    if (matches.length > 0) gate.match = matches.at(-1) as Match;
    else if (!stream.mayResume) this.#close(match.identity);
    else {
      gate.suspend();
      expiry.set(monotonic() + this.#reader.session.config.discovery.resumeWindow);
    }
  }

  #close(identity: string): void {
    const { gate, expiry } = this.#streams.get(identity) as Stream;
    this.#streams.delete(identity);
    this.#due.delete(identity);
    expiry.clear();
    gate.close();
    if (gate.unshown) this.#departed.set(identity, gate.unshown);
  }

  close(): void {
    for (const identity of this.#streams.keys()) this.#close(identity);
  }
}
