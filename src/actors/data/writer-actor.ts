// Serves a writer's UDP readers. It exists only once the writer has one.
import type { SlotHandle } from '../../ring/consumer.js';
import { MAIL_INDEX } from '../../ring/notifier.js';
import { messageOf } from '../../core/errors.js';
import type { ParticipantLiveliness } from '../../discovery/data.js';
import type { EndpointQos } from '../../qos/policies.js';
import type { Guid } from '../../rtps/messages/guid.js';
import type { ReaderProgress } from '../../rtps/writer/stateful-writer.js';
import { Forwarder } from './forwarder.js';
import { addresses, type LocalEndpoint, type UdpReader, type WriterProtocol } from '../protocols.js';
import { RemoteFilters } from './remote-filters.js';
import type { DataContext } from './data-context.js';
import { WireForms } from './wire-forms.js';

/** How long a closing writer goes on sending to best-effort readers, for whom nobody else waits. */
const MAX_FLUSH = 500;

export class WriterActor implements WriterProtocol {
  readonly #dataTransport: DataContext;
  #writer: LocalEndpoint;
  #forwarder: Forwarder | undefined;
  /** Both are absent when only the type's name is known. Then readers get all samples, as they were written. */
  readonly #filters: RemoteFilters | undefined;
  readonly #forms: WireForms | undefined;

  constructor(dataTransport: DataContext, writer: LocalEndpoint) {
    this.#dataTransport = dataTransport;
    this.#writer = writer;
    this.#filters = writer.type && new RemoteFilters(writer.type);
    this.#forms = writer.type && new WireForms(writer.type, writer.qos.dataRepresentation[0]);
    dataTransport.notifier.on(writer.endpointIndex, () => this.#forwarder?.drain());
  }

  openForwarder(slotHandle: SlotHandle): void {
    const { host, config, notifiers, applicationNotifier } = this.#dataTransport;
    const { guid } = this.#writer;
    const participant = addresses.participant(config.prefix);
    const failed = (error: unknown): void => {
      host.system.send(addresses.writerHandle(guid), 'failed', messageOf(error));
      notifiers.notify({ name: applicationNotifier.name, endpointIndex: MAIL_INDEX });
    };
    try {
      this.#forwarder = new Forwarder(this.#dataTransport, this.#writer, slotHandle, {
        readerReady: (reader) => host.system.send(participant, 'readerReady', guid, reader),
        gaveUp: (reader, count) => host.system.send(participant, 'gaveUpOn', guid, reader, count),
        failed,
      });
    } catch (error) {
      failed(error);
    }
  }

  closeForwarder(): void {
    this.#forwarder?.close();
    this.#forwarder = undefined;
  }

  addReader({ contentFilter, vendorId, form, refill, refused, ...reader }: UdpReader, order: number): number {
    const filter = this.#filters?.compile(contentFilter, vendorId);
    return (
      this.#forwarder?.addReader(
        { ...reader, ...this.#forms?.of(form), filter },
        { refill, refused },
        order,
      ) ?? 1
    );
  }

  updateReader({
    guid,
    route,
    contentFilter,
    vendorId,
  }: Parameters<WriterProtocol['updateReader']>[0]): void {
    const filter = this.#filters?.compile(contentFilter, vendorId) ?? null;
    this.#forwarder?.writer.updateReader(guid, { route, filter });
    this.#dataTransport.pacer.soon();
  }

  suspendReader(guid: Guid): void {
    this.#forwarder?.writer.suspendReader(guid);
    this.#forwarder?.later();
  }

  removeReader(guid: Guid, lastSeq: number, order: number): number {
    return this.#forwarder?.removeReader(guid, lastSeq, order) ?? lastSeq;
  }

  setQos(qos: EndpointQos, order: number): void {
    this.#writer = { ...this.#writer, qos };
    this.#forwarder?.setQos(qos, order);
  }

  assertLiveliness(kind: ParticipantLiveliness): void {
    const { liveliness } = this.#writer.qos;
    if (liveliness.kind !== kind || liveliness.leaseDuration === Infinity) return;
    this.#forwarder?.writer.assertLiveliness();
    this.#dataTransport.pacer.soon();
  }

  readers(): ReaderProgress[] {
    return this.#forwarder?.writer.readers() ?? [];
  }

  async close(): Promise<void> {
    await this.#forwarder?.flush(MAX_FLUSH);
    this.closeForwarder();
    this.#dataTransport.notifier.on(this.#writer.endpointIndex, undefined);
    this.#dataTransport.host.system.stop(addresses.writer(this.#writer));
  }
}
