// Serves a writer's UDP readers. It exists only once the writer has one.
import { setTimeout as sleep } from 'node:timers/promises';
import { codecFor } from '../cdr/codec.js';
import { memoryOf } from '../cdr/memory.js';
import type { Seat } from '../channel/consumer.js';
import { MAIL_TOKEN } from '../channel/doorbell.js';
import { messageOf } from '../core/errors.js';
import type { ContentFilterProperty } from '../discovery/data.js';
import { compileFilter } from '../filter/compile.js';
import type { EndpointQos } from '../qos/policies.js';
import type { Change } from '../rtps/change.js';
import type { Guid } from '../rtps/guid.js';
import type { ChangeFilter } from '../rtps/options.js';
import { Lane } from './lane.js';
import {
  addresses,
  type Laggard,
  type LocalEndpoint,
  type UdpReader,
  type WriterProtocol,
} from './protocols.js';
import type { StationContext } from './station-context.js';

/** How long a closing writer goes on sending to best-effort readers, for whom nobody else waits. */
const MAX_FLUSH = 500;

export class WriterActor implements WriterProtocol {
  readonly #station: StationContext;
  readonly #writer: LocalEndpoint;
  readonly #lanes = new Map<number, Lane>();
  #qos: EndpointQos;
  /** The last sample decoded for a filter, which the other readers' filters share. */
  #decoded: { seq: number; sample: unknown } | undefined;

  constructor(station: StationContext, writer: LocalEndpoint) {
    this.#station = station;
    this.#writer = writer;
    this.#qos = writer.qos;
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
  addReader(index: number, { contentFilter, ...reader }: UdpReader): void {
    const lane = this.#lanes.get(index);
    lane?.writer.addReader({ ...reader, filter: this.#filterOf(contentFilter) }, performance.now());
    lane?.drain();
    this.#station.pacer.soon();
  }

  updateReader(
    lane: number,
    { guid, route, contentFilter }: Pick<UdpReader, 'guid' | 'route' | 'contentFilter'>,
  ): void {
    this.#lanes
      .get(lane)
      ?.writer.updateReader(guid, { route, filter: this.#filterOf(contentFilter) ?? null });
    this.#station.pacer.soon();
  }

  removeReader(index: number, guid: Guid): void {
    const lane = this.#lanes.get(index);
    lane?.writer.removeReader(guid);
    lane?.later();
  }

  /** A filter that cannot be compiled or evaluated passes everything: the reader filters for itself too. */
  #filterOf(property: ContentFilterProperty | undefined): ChangeFilter | undefined {
    if (!property) return undefined;
    try {
      const test = compileFilter(
        this.#writer.type,
        property.expression,
        property.parameters,
        property.className,
      );
      return (change) => {
        if (change.status !== 0 || change.keyOnly || change.end === change.start) return true;
        try {
          return test(this.#decode(change));
        } catch {
          return true;
        }
      };
    } catch {
      return undefined;
    }
  }

  #decode({ seq, bytes, start, end }: Change): unknown {
    if (this.#decoded?.seq !== seq) {
      this.#decoded = { seq, sample: codecFor(this.#writer.type).decodeViews(memoryOf(bytes), start, end) };
    }
    return this.#decoded.sample;
  }

  setQos(qos: EndpointQos): void {
    this.#qos = qos;
    for (const lane of this.#lanes.values()) lane.setQos(qos);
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
