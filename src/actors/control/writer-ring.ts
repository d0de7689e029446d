// A writer's ring as the control worker owns it: in /dev/shm where possible, else in private memory.
import { channelSize, Layout, type NotifierAddress, type ChannelHandle } from '../../ring/layout.js';
import { OWN_SLOTS, READER_SLOTS, SlotTable, type SlotClaim, type SlotRange } from '../../ring/slots.js';
import { ddsError, messageOf } from '../../core/errors.js';
import { Segment } from '../../shm/segment.js';
import { isOwnerDead } from '../../shm/sweep.js';
import type { ParticipantSegment } from './participant-segment.js';
import type { LocalEndpoint } from '../protocols.js';

/** A process that is paused inside the lock must not hold up this thread for long. */
const LOCK_TIMEOUT = 250;

function handleOf(name: string, segment: Segment): ChannelHandle {
  return { name, buffer: segment.buffer, file: { fd: segment.fd, size: segment.fileSize } };
}

export function privateChannel(
  name: string,
  capacity: number,
  producer: NotifierAddress,
  lastSeq = 0,
): ChannelHandle {
  const buffer = new SharedArrayBuffer(channelSize(capacity));
  Layout.format(buffer, capacity, producer, lastSeq);
  return { name, buffer };
}

export class WriterRing {
  readonly layout: Layout;
  readonly slots: SlotTable;

  private constructor(
    readonly handle: ChannelHandle,
    private readonly segment: Segment | undefined,
    /** Why the ring is not in shared memory. */
    readonly problem?: string,
  ) {
    this.layout = new Layout(handle.buffer);
    this.slots = new SlotTable(this.layout);
  }

  static create(
    ownSegment: ParticipantSegment,
    id: number,
    { capacity, endpointIndex, lastSeq }: LocalEndpoint,
  ): WriterRing {
    const producer = { name: ownSegment.notifier.name, endpointIndex };
    const name = `${ownSegment.notifier.name}.w${id}`;
    let { problem } = ownSegment;
    try {
      if (problem === undefined) {
        const options = { mode: 'robust', transport: true, owner: false } as const;
        const segment = Segment.create(name, channelSize(capacity), options);
        Layout.format(segment.buffer, capacity, producer, lastSeq);
        return new WriterRing(handleOf(name, segment), segment);
      }
    } catch (error) {
      problem = `The writer's ring is not in shared memory. ${messageOf(error)}`;
    }
    return new WriterRing(privateChannel(name, capacity, producer, lastSeq), undefined, problem);
  }

  static attach(name: string): WriterRing {
    const segment = Segment.attach(name, { mode: 'robust', transport: true });
    try {
      return new WriterRing(handleOf(name, segment), segment);
    } catch (error) {
      segment.detach();
      throw error;
    }
  }

  /** Claims a slot for a reader. */
  claimForReader(notifier: NotifierAddress, reliable: boolean): SlotClaim {
    return this.#claimLocked(notifier, reliable, READER_SLOTS);
  }

  /** In competition with other processes. */
  #claimLocked(notifier: NotifierAddress, reliable: boolean, range: SlotRange): SlotClaim {
    const { segment } = this;
    // A claim that was cut short left its slot free, so the table needs no repair.
    if (segment?.lock({ timeout: LOCK_TIMEOUT }).ownerDead) segment.markConsistent();
    try {
      let claim = this.slots.claim(notifier, reliable, range);
      if (!claim && segment) this.slots.freeDead(isOwnerDead);
      claim ??= this.slots.claim(notifier, reliable, range);
      if (claim) return claim;
      throw ddsError('too-many-entities', "Every reader slot of the writer's ring is taken.");
    } finally {
      segment?.unlock();
    }
  }

  /** Claims a slot for the writer's own actor, which has the first few to itself. */
  claimForActor(notifier: NotifierAddress, reliable: boolean): SlotClaim {
    return (
      this.slots.claim(notifier, reliable, OWN_SLOTS) ??
      this.#claimLocked(notifier, reliable, { ...READER_SLOTS, own: true })
    );
  }

  /** Readers that have it open can go on reading. */
  delete(): void {
    if (this.segment) Segment.delete(this.handle.name, { transport: true });
    this.detach();
  }

  detach(): void {
    this.segment?.detach();
  }
}
