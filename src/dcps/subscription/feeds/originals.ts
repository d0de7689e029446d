// Which changes of transient and persistent writers a reader has had, so that it takes none again from a service.
//
// A replayed change names its original writer and sequence number (RTPS 2.5, 8.7.9). Since a fixed GUID can
// name a restarted writer, Weft adds the writer's run, in a vendor-specific parameter.
import type { ParticipantConfig } from '../../../actors/config.js';
import { Recent } from '../../../core/recent.js';
import type { EndpointData } from '../../../discovery/data.js';
import { prefixOf, type Guid } from '../../../rtps/messages/guid.js';
import type { InlineQos } from '../../../rtps/messages/inline-qos.js';
import { RangeSet } from '../../../rtps/range-set.js';
import type { Match } from './match.js';
import type { Held } from '../cache/entries.js';
import { outlivesWriter } from '../../publication/keeping.js';

export const PID_ORIGINAL_RUN = 0xb759;
/** The writers that a reader remembers. */
const MAX_ORIGINALS = 4096;

/**
 * Whether the sender's word on another writer's changes can stand for that writer's own. Under DDS Security that takes
 * the same subject, which the first half of a GUID prefix is derived from.
 */
export const speaksFor = ({ security }: ParticipantConfig, sender: Guid, writer: Guid): boolean =>
  !security || sender.startsWith(writer.slice(0, 12));

interface Original {
  readonly had: RangeSet;
  /** The reader's match with the writer itself. */
  match?: Match;
  /** Where the last such match ended, and how many later changes have been replayed since. */
  endedAt: number;
  ahead: number;
}

export class Originals {
  readonly #writers = new Recent<string, Original>(MAX_ORIGINALS);
  /** Closed writers whose last changes did not come, while their replay may still wait to be taken in. */
  #missed: { writer: EndpointData; count: number }[] = [];

  #get(guid: string, run = ''): Original {
    const original = this.#writers.get(guid + run) ?? { had: new RangeSet(), endedAt: Infinity, ahead: 0 };
    this.#writers.set(guid + run, original);
    return original;
  }

  #of({ data }: Pick<Match, 'data'>): Original | undefined {
    return outlivesWriter(data.qos) && !data.weft?.serves ? this.#get(data.guid, data.weft?.run) : undefined;
  }

  matchStarted(match: Match): void {
    const original = this.#of(match);
    if (original) original.match = match;
    if (match.data.weft?.run) match.replayed = original?.had;
  }

  /** Returns whether a replay may have been waiting for this. */
  ended(match: Match): boolean {
    const original = this.#of(match);
    original?.had.add(1, match.lastSeq + 1);
    // For a reader that left by itself, the service has what was written since, which makes up for no loss.
    if (original) original.endedAt = match.refused ? Infinity : match.lastSeq;
    if (original?.match === match) original.match = undefined;
    return original !== undefined;
  }

  /** Of `count` changes that did not come from the writer: how many its service has not made up for. */
  notReplayed(match: Pick<Match, 'data'>, count: number): number {
    const original = this.#of(match);
    const replayed = Math.min(count, original?.ahead ?? 0);
    if (original) original.ahead -= replayed;
    return count - replayed;
  }

  missed(writer: EndpointData, count: number): void {
    this.#missed.push({ writer, count });
  }

  /** How many missed changes are lost for good, now that none of `matches` can bring them. Each is returned once. */
  takeLost(matches: Iterable<Match>): number {
    if (this.#missed.length === 0) return 0;
    const replaying = new Set(
      [...matches].filter(({ data }) => data.weft?.serves).map(({ guid }) => prefixOf(guid)),
    );
    const due = this.#missed.filter(({ writer }) => !replaying.has(prefixOf(writer.guid)));
    this.#missed = this.#missed.filter((missed) => !due.includes(missed));
    return due.reduce((sum, { writer, count }) => sum + this.notReplayed({ data: writer }, count), 0);
  }

  caughtUp(match: Match): void {
    this.notReplayed(match, Infinity);
  }

  /**
   * Runs `take` unless the change is a repeat. `false`, as from `take`, means that it must be offered again.
   * `stranger` names a sender that does not speak for the writer. What it says of a run is kept apart.
   */
  once(
    { originalWriter, others }: InlineQos,
    stranger: string,
    held: Held | undefined,
    take: () => boolean,
    counts: () => boolean,
  ): boolean {
    if (!originalWriter) return take();
    const { guid, seq } = originalWriter;
    const run = others?.find(({ id }) => id === PID_ORIGINAL_RUN)?.value;
    const original = this.#get(guid, run && Buffer.from(run).toString('hex') + stranger);
    const { had, match } = original;
    const repeat = had.has(seq) || seq <= (match?.lastSeq ?? 0);
    // The stream of a writer that is gone may still bring the change, and earlier ones.
    if (repeat || match?.finishing) {
      held?.release();
      return repeat;
    }
    if (!take()) return false;
    if (!counts()) return true;
    had.add(seq, seq + 1);
    if (seq > original.endedAt) original.ahead++;
    return true;
  }
}
