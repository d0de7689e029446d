// Serves a writer's UDP readers. It exists only once the writer has one.
import type { Seat } from '../../ring/consumer.js';
import { MAIL_TOKEN } from '../../ring/notifier.js';
import { messageOf } from '../../core/errors.js';
import type { ParticipantLiveliness } from '../../discovery/data.js';
import type { EndpointQos } from '../../qos/policies.js';
import type { Guid } from '../../rtps/messages/guid.js';
import type { ReaderProgress } from '../../rtps/writer/stateful-writer.js';
import { Lane } from './forwarder.js';
import { addresses, type LocalEndpoint, type UdpReader, type WriterProtocol } from '../protocols.js';
import { RemoteFilters } from './remote-filters.js';
import type { StationContext } from './data-context.js';
import { WireForms } from './wire-forms.js';

/** How long a closing writer goes on sending to best-effort readers, for whom nobody else waits. */
const MAX_FLUSH = 500;

export class WriterActor implements WriterProtocol {
  readonly #station: StationContext;
  #writer: LocalEndpoint;
  #lane: Lane | undefined;
  readonly #filters: RemoteFilters;
  readonly #forms: WireForms;

  constructor(station: StationContext, writer: LocalEndpoint) {
    this.#station = station;
    this.#writer = writer;
    this.#filters = new RemoteFilters(writer.type);
    this.#forms = new WireForms(writer.type, writer.qos.dataRepresentation[0]);
    station.bell.on(writer.token, () => this.#lane?.drain());
  }

  openLane(seat: Seat): void {
    const { host, config, bells, applicationBell } = this.#station;
    const { guid } = this.#writer;
    const participant = addresses.participant(config.prefix);
    const failed = (error: unknown): void => {
      host.system.send(addresses.writerHandle(guid), 'failed', messageOf(error));
      bells.ring({ name: applicationBell.name, token: MAIL_TOKEN });
    };
    try {
      this.#lane = new Lane(this.#station, this.#writer, seat, {
        readerReady: (reader) => host.system.send(participant, 'readerReady', guid, reader),
        gaveUp: (reader, count) => host.system.send(participant, 'gaveUpOn', guid, reader, count),
        failed,
      });
    } catch (error) {
      failed(error);
    }
  }

  closeLane(): void {
    this.#lane?.close();
    this.#lane = undefined;
  }

  addReader({ contentFilter, vendorId, form, refill, ...reader }: UdpReader, order: number): number {
    const filter = this.#filters.compile(contentFilter, vendorId);
    return this.#lane?.addReader({ ...reader, ...this.#forms.of(form), filter }, refill, order) ?? 1;
  }

  updateReader({
    guid,
    route,
    contentFilter,
    vendorId,
  }: Parameters<WriterProtocol['updateReader']>[0]): void {
    const filter = this.#filters.compile(contentFilter, vendorId) ?? null;
    this.#lane?.writer.updateReader(guid, { route, filter });
    this.#station.pacer.soon();
  }

  suspendReader(guid: Guid): void {
    this.#lane?.writer.suspendReader(guid);
    this.#lane?.later();
  }

  removeReader(guid: Guid, lastSeq: number, order: number): number {
    return this.#lane?.removeReader(guid, lastSeq, order) ?? lastSeq;
  }

  setQos(qos: EndpointQos, order: number): void {
    this.#writer = { ...this.#writer, qos };
    this.#lane?.setQos(qos, order);
  }

  assertLiveliness(kind: ParticipantLiveliness): void {
    const { liveliness } = this.#writer.qos;
    if (liveliness.kind !== kind || liveliness.leaseDuration === Infinity) return;
    this.#lane?.writer.assertLiveliness();
    this.#station.pacer.soon();
  }

  readers(): ReaderProgress[] {
    return this.#lane?.writer.readers() ?? [];
  }

  async close(): Promise<void> {
    await this.#lane?.flush(MAX_FLUSH);
    this.closeLane();
    this.#station.bell.on(this.#writer.token, undefined);
    this.#station.host.system.stop(addresses.writer(this.#writer));
  }
}
