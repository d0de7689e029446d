// The control worker's end of a writer's forwarder: it starts the writer's actor, and holds the forwarder's slot in the
// ring for as long as a reader is served over UDP or has a place there.
import { ddsError } from '../../core/errors.js';
import { Wait, Word } from '../../ring/layout.js';
import type { SlotClaim } from '../../ring/slots.js';
import { historyLimitsOf } from '../../history/rule.js';
import { prefixOf, type Guid } from '../../rtps/messages/guid.js';
import type { ReaderProgress } from '../../rtps/writer/stateful-writer.js';
import { firstSeqOf, isDurable, isReliable, type MatchContext } from './match-context.js';
import { addresses, type LocalEndpoint, type UdpReader, type WriterProtocol } from '../protocols.js';
import type { Address } from '../../runtime/actor-system.js';
import type { WriterRing } from './writer-ring.js';

export class ForwarderControl {
  readonly #context: MatchContext;
  readonly #ring: WriterRing;
  readonly #actor: Address<WriterProtocol>;
  readonly #readers = new Set<Guid>();
  #writer: LocalEndpoint;
  #claim: SlotClaim | undefined;
  #hasActor = false;
  #orders = 0;

  constructor(context: MatchContext, writer: LocalEndpoint, ring: WriterRing) {
    this.#context = context;
    this.#writer = writer;
    this.#ring = ring;
    this.#actor = addresses.writer(writer);
  }

  /** How far the forwarder has read. */
  get consumed(): number {
    return this.#claim ? this.#ring.slots.consumed(this.#claim.index) : Infinity;
  }

  /** Samples reach the actor through the ring, so they could overtake a message. This stops them until it has come. */
  #order(): number {
    Atomics.store(this.#ring.layout.words, Word.orders, (this.#orders = (this.#orders + 1) | 0));
    return this.#orders;
  }

  setEndpoint(writer: LocalEndpoint): void {
    this.#writer = writer;
    if (this.#hasActor) this.#context.system.send(this.#actor, 'setQos', writer.qos, this.#order());
  }

  #open(): SlotClaim {
    const { system, dataTransportNotifier } = this.#context;
    const [writer, ring] = [this.#writer, this.#ring];
    const reliable = isReliable(writer.qos);
    const claim = ring.claimForActor(
      { name: dataTransportNotifier(writer.dataTransport).name, endpointIndex: writer.endpointIndex },
      reliable,
    );
    const history = isDurable(writer.qos) ? historyLimitsOf(writer.qos) : undefined;
    const start = ring.slots.admit(claim, history && firstSeqOf(writer));
    if (!start)
      throw ddsError('shared-memory-damaged', "The writer's ring is damaged. Create the writer again.");
    if (!this.#hasActor)
      system.send(addresses.dataTransport(prefixOf(writer.guid), writer.thread), 'startWriter', writer);
    this.#hasActor = true;
    system.send(this.#actor, 'openForwarder', { channel: ring.handle, claim, start, reliable, history });
    return claim;
  }

  /** The forwarder is open, and has stopped, before `describe` is called. So it has all that follows what that sees. */
  async add(guid: Guid, describe: () => UdpReader): Promise<number> {
    this.#claim ??= this.#open();
    this.#readers.add(guid);
    const order = this.#order();
    return this.#context.system.ask(this.#actor, 'addReader', describe(), order);
  }

  update(reader: Parameters<WriterProtocol['updateReader']>[0]): void {
    this.#context.system.send(this.#actor, 'updateReader', reader);
  }

  suspend(reader: Guid): void {
    this.#context.system.send(this.#actor, 'suspendReader', reader);
  }

  /** Resolves to what the reader has acknowledged, or to nothing if the writer has closed meanwhile. */
  remove(reader: Guid): Promise<number | undefined> {
    const { system, notify: ring } = this.#context;
    const { slots, layout } = this.#ring;
    const claim = this.#claim;
    const order = this.#order();
    const removed = system.ask(this.#actor, 'removeReader', reader, layout.lastSeq, order);
    if (this.#readers.delete(reader) && this.#readers.size === 0 && claim) {
      this.#claim = undefined;
      const closed = system.ask(this.#actor, 'closeForwarder').then(() => {
        slots.free(claim);
        ring(this.#writer.endpointIndex);
      });
      closed.catch(() => {});
    }
    return removed.catch(() => undefined);
  }

  async readers(): Promise<ReaderProgress[]> {
    return this.#claim ? this.#context.system.ask(this.#actor, 'readers') : [];
  }

  /** Makes up for a wake-up that was lost. */
  watchdog(): void {
    const { words, lastSeq } = this.#ring.layout;
    const waits = words[Word.producerWaits] !== Wait.awake;
    if (this.#claim && (waits || this.consumed !== lastSeq))
      this.#context.notifyDataTransport(this.#writer.dataTransport, this.#writer.endpointIndex);
  }

  async close(): Promise<void> {
    if (this.#hasActor) await this.#context.system.ask(this.#actor, 'close');
  }
}
