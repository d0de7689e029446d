import type { Forms } from '../../../cdr/forms.js';
import type { Consumer } from '../../../ring/consumer.js';
import type { ChannelRecord } from '../../../ring/cursor.js';
import type { EndpointData } from '../../../discovery/data.js';
import type { RepeatedSet } from '../coherent/repeated-set.js';
import type { SetGate } from '../coherent/set-gate.js';
import type { RangeSet } from '../../../rtps/range-set.js';
import { Origin } from '../cache/entries.js';

/** A reader's connection to one writer. */
export class Match extends Origin {
  /** Its place in the writer's ring. Without one, its samples come through the inbox. */
  consumer: Consumer | undefined;
  /** Whether the application has been told of the match. */
  matched = false;
  caughtUp = false;
  /** The writer's sequence number of the last change taken in; those up to it are not taken again. */
  lastSeq = 0;
  /** Whether the writer's history is being read again, and whether that must start at the end of this read. */
  repeating = false;
  rewinds = false;
  /** The changes of a transient or persistent writer that need not be taken, since its service has brought them. */
  replayed: RangeSet | undefined;
  /** Copies of its records in the inbox that must wait, so that other writers' need not. */
  parked: ChannelRecord[] | undefined;
  /** The previous match with the same writer, for as long as it may have samples, which go first. */
  earlier: Match | undefined;
  /** Whether its writer sends no more, though not all that it has sent may be here yet. */
  finishing = false;
  /** Whether that is because the reader no longer wants it. */
  refused = false;
  /** Set once the writer is unmatched: the last record of the inbox that may be from it. */
  endsAt: number | undefined;
  /** Liveliness: the lease, when it was last renewed, and what the ring showed then. */
  readonly lease: number;
  alive = true;
  renewed = 0;
  pulse = 0;
  /** The chunks that its samples in the cache or on loan have pinned, in bytes. */
  heldBytes = 0;
  /** Runs when nothing is pinned any more. */
  onUnpinned: (() => void) | undefined;
  gate: SetGate | undefined;
  repeatedSet: RepeatedSet | undefined;
  data!: EndpointData;

  constructor(
    readonly id: number,
    data: EndpointData,
    /** Equal for the matches that carry on one stream of sequence numbers. */
    readonly identity: string,
    /**
     * Counts the writer's matches that have parked records. The reader's actor holds its samples back until none has.
     */
    readonly paused: Int32Array,
    readonly forms: Forms,
  ) {
    super(data.guid);
    this.lease = data.qos.liveliness.leaseDuration;
    this.describe(data);
  }

  /** Takes over from an earlier match with the same writer. */
  follow({ lastSeq }: Pick<Match, 'lastSeq'>): void {
    this.lastSeq = Math.max(this.lastSeq, lastSeq);
  }

  describe(data: EndpointData): void {
    this.data = data;
    this.strength = data.qos.ownershipStrength;
    this.lifespan = data.qos.lifespan;
  }
}
