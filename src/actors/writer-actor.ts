// Serves a writer's UDP readers. It exists only once the writer has one.
import { setTimeout as sleep } from 'node:timers/promises';
import type { Seat } from '../channel/consumer.js';
import { MAIL_TOKEN } from '../channel/doorbell.js';
import { messageOf } from '../core/errors.js';
import type { ParticipantLiveliness } from '../discovery/data.js';
import type { EndpointQos } from '../qos/policies.js';
import type { Guid } from '../rtps/guid.js';
import { keyRewriters } from './key-forms.js';
import { Lane } from './lane.js';
import {
  addresses,
  type Laggard,
  type LocalEndpoint,
  type UdpReader,
  type WriterProtocol,
} from './protocols.js';
import { RemoteFilters } from './remote-filters.js';
import type { StationContext } from './station-context.js';

/** How long a closing writer goes on sending to best-effort readers, for whom nobody else waits. */
const MAX_FLUSH = 500;

export class WriterActor implements WriterProtocol {
  readonly #station: StationContext;
  readonly #writer: LocalEndpoint;
  readonly #lanes = new Map<number, Lane>();
  #qos: EndpointQos;
  readonly #filters: RemoteFilters;
  readonly #keyRewriters: ReturnType<typeof keyRewriters>;

  constructor(station: StationContext, writer: LocalEndpoint) {
    this.#station = station;
    this.#writer = writer;
    this.#qos = writer.qos;
    this.#filters = new RemoteFilters(writer.type);
    this.#keyRewriters = keyRewriters(writer.type, writer.qos.dataRepresentation[0]);
    station.bell.on(writer.token, () => {
      for (const lane of this.#lanes.values()) lane.drain();
    });
  }

  openLane(seat: Seat): void {
    const { host, config, bells, applicationBell } = this.#station;
    const { guid } = this.#writer;
    const failed = (error: unknown): void => {
      host.system.send(addresses.writerHandle(guid), 'failed', messageOf(error));
      bells.ring({ name: applicationBell.name, token: MAIL_TOKEN });
    };
    const readerReady = (reader: Guid): void =>
      host.system.send(addresses.participant(config.prefix), 'readerReady', guid, reader);
    try {
      this.#lanes.set(
        seat.claim.index,
        new Lane(this.#station, guid, this.#qos, seat, { readerReady, failed }),
      );
    } catch (error) {
      failed(error);
    }
  }

  closeLane(lane: number): void {
    this.#lanes.get(lane)?.close();
    this.#lanes.delete(lane);
  }

  /** A lane reads nothing before its first reader is added: it would count as acknowledged. */
  addReader(index: number, { contentFilter, vendorId, keyForm, ...reader }: UdpReader): void {
    const lane = this.#lanes.get(index);
    lane?.writer.addReader(
      {
        ...reader,
        rewriteKey: this.#keyRewriters[keyForm],
        filter: this.#filters.compile(contentFilter, vendorId),
      },
      performance.now(),
    );
    lane?.drain();
    this.#station.pacer.soon();
  }

  updateReader(
    lane: number,
    {
      guid,
      route,
      contentFilter,
      vendorId,
    }: Pick<UdpReader, 'guid' | 'route' | 'contentFilter' | 'vendorId'>,
  ): void {
    this.#lanes
      .get(lane)
      ?.writer.updateReader(guid, { route, filter: this.#filters.compile(contentFilter, vendorId) ?? null });
    this.#station.pacer.soon();
  }

  removeReader(index: number, guid: Guid): void {
    const lane = this.#lanes.get(index);
    lane?.writer.removeReader(guid);
    lane?.later();
  }

  setQos(qos: EndpointQos): void {
    this.#qos = qos;
    for (const lane of this.#lanes.values()) lane.setQos(qos);
  }

  assertLiveliness(kind: ParticipantLiveliness): void {
    const { liveliness } = this.#qos;
    if (liveliness.kind !== kind || liveliness.leaseDuration === Infinity) return;
    for (const lane of this.#lanes.values()) lane.writer.assertLiveliness();
    this.#station.pacer.soon();
  }

  laggards(): Laggard[] {
    return [...this.#lanes.values()].flatMap((lane) =>
      lane.writer.readers().filter((reader) => reader.reliable),
    );
  }

  async close(): Promise<void> {
    const lanes = [...this.#lanes.values()];
    for (const limit = performance.now() + MAX_FLUSH; ; await sleep(1)) {
      for (const lane of lanes) lane.drain();
      this.#station.pacer.now();
      if (performance.now() > limit || !lanes.some((lane) => lane.owesBestEffort)) break;
    }
    for (const lane of lanes) lane.close();
    this.#station.bell.on(this.#writer.token, undefined);
    this.#station.host.system.stop(addresses.writer(this.#writer));
  }
}
