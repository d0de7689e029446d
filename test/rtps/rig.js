// Engines on a simulated network, with writers and readers that record what happens to them.
import { emptyChange } from '../../dist/src/rtps/messages/change.js';
import { Engine } from '../../dist/src/rtps/engine.js';
import { guidOf, userEntityId } from '../../dist/src/rtps/messages/guid.js';
import { strideOf } from '../../dist/src/rtps/messages/joined.js';
import { forEachDatagram } from '../../dist/src/rtps/train.js';
import { SimulatedNetwork } from '../support/simulated-network.js';

let pattern = Buffer.alloc(0);

/** A CDR header, then bytes that depend on `seq` and on their place. */
export function payloadOf(seq, size) {
  if (pattern.length < size + 256)
    pattern = Buffer.alloc(
      size + 65_536,
      Uint8Array.from({ length: 251 }, (_, i) => i),
    );
  return Buffer.concat([Buffer.from([0, 1, 0, 0]), pattern.subarray(seq % 251)], size);
}

function isPayloadOf(seq, bytes) {
  return pattern.compare(bytes, 4, bytes.length, seq % 251, (seq % 251) + bytes.length - 4) === 0;
}

export function changeOf(seq, size = 32, fields = {}) {
  return {
    ...emptyChange(),
    seq,
    timestamp: 1.7e12 + seq / 4,
    bytes: payloadOf(seq, size),
    end: size,
    ...fields,
  };
}

export function range(first, last) {
  return Array.from({ length: last - first + 1 }, (_, index) => first + index);
}

/** The submessages of a little-endian message. */
export function submessagesOf(bytes) {
  const list = [];
  for (let at = 20; at < bytes.length; at += 4 + list.at(-1).body.length) {
    list.push({
      id: bytes[at],
      flags: bytes[at + 1],
      body: bytes.subarray(at + 4, at + 4 + bytes.readUInt16LE(at + 2)),
    });
  }
  return list;
}

export function datagramsOf(train) {
  const datagrams = [];
  forEachDatagram(train, (datagram) => datagrams.push(Buffer.from(datagram)));
  return datagrams;
}

export class Rig {
  #entities = 0;

  constructor({ maxDatagram = 1472, isWeft = true, ...network } = {}) {
    Object.assign(this, { maxDatagram, isWeft, network: new SimulatedNetwork(network) });
  }

  /** With `joins`, it sends trains, and each arrives in one piece, as Linux hands them over. */
  participant({ socket, joins = false, ...options } = {}) {
    const host = this.network.addHost(socket);
    const prefix = (++this.#entities).toString(16).padStart(24, 'a');
    const send = (datagram, to) => {
      if (datagram.length > this.maxDatagram) throw new Error(`A datagram has ${datagram.length} bytes.`);
      host.send(datagram, to);
    };
    const sendTrain = (train, to) => host.send(Buffer.concat(datagramsOf(train)), to);
    const engine = new Engine({ prefix, send, ...(joins && { sendTrain }), ...options });
    const receive = (bytes, ...rest) => engine.receiveJoined(Buffer.from(bytes), strideOf(bytes), ...rest);
    host.node = joins ? { receive, flush: (now) => engine.flush(now) } : engine;
    return {
      host,
      prefix,
      engine,
      route: { locators: [host.locator], maxDatagram: this.maxDatagram },
    };
  }

  writer(options = {}, participant = this.participant()) {
    const entityId = options.entityId ?? userEntityId(++this.#entities, 'writer', true);
    const writer = { ...participant, guid: guidOf(participant.prefix, entityId), last: 0, ready: [] };
    const onReaderReady = (guid) => writer.ready.push(guid);
    writer.options = { entityId, reliable: true, depth: Infinity, durable: false, onReaderReady, ...options };
    const {
      depth,
      durable,
      maxSamples = Infinity,
      maxSamplesPerInstance,
      maxBytes = Infinity,
    } = writer.options;
    const history = {
      keepAll: depth === Infinity,
      depth: maxSamplesPerInstance ?? depth,
      durable,
      maxSamples,
      maxBytes,
    };
    writer.rtps = participant.engine.createWriter({ ...writer.options, history });
    writer.write = ({ size, key = 0, excluded, ...fields } = {}) => {
      writer.rtps.add(changeOf(++writer.last, size, fields), key, this.network.now, excluded);
    };
    return writer;
  }

  reader(options = {}, participant = this.participant()) {
    const entityId = userEntityId(++this.#entities, 'reader', true);
    const guid = guidOf(participant.prefix, entityId);
    const reader = { ...participant, guid, seqs: [], lost: 0, room: Infinity, caughtUpAt: [], liveliness: 0 };
    reader.options = {
      entityId,
      reliable: true,
      durable: false,
      deliver(_writer, { seq, bytes, start, end }) {
        if (reader.room === 0) return false;
        if (!isPayloadOf(seq, bytes.subarray(start, end))) throw new Error(`${seq} is corrupt.`);
        reader.room--;
        return reader.seqs.push(seq) > 0;
      },
      onLost: (_writer, count) => (reader.lost += count),
      onCaughtUp: () => reader.caughtUpAt.push(reader.seqs.length),
      onLiveliness: () => reader.liveliness++,
      ...options,
    };
    reader.rtps = participant.engine.createReader(reader.options);
    return reader;
  }

  addReader(writer, { guid, route, options: { reliable, durable } }, extra) {
    const firstSeq = durable ? 1 : writer.last + 1;
    writer.rtps.addReader(
      { guid, reliable, firstSeq, route, isWeft: this.isWeft, ...extra },
      this.network.now,
    );
  }

  addWriter(reader, { guid, route, options: { reliable, durable } }, extra) {
    reader.rtps.addWriter(
      { guid, reliable, durable, route, isWeft: this.isWeft, ...extra },
      this.network.now,
    );
  }

  /** Matches both sides, and waits until a reliable reader is ready. */
  match(writer, reader, extra) {
    this.addReader(writer, reader, extra);
    this.addWriter(reader, writer);
    if (reader.options.reliable) this.until(() => writer.ready.includes(reader.guid));
    return reader;
  }

  until(condition, limit = 600_000) {
    if (!this.network.runUntil(condition, limit)) throw new Error(`Gave up waiting for ${condition}`);
  }

  /** Writes as room allows. */
  stream(writer, count, fieldsOf = () => ({})) {
    for (let index = 0; index < count; index++) {
      if (!writer.rtps.hasRoom) this.until(() => writer.rtps.hasRoom);
      writer.write(fieldsOf(index));
    }
  }

  /** Runs until nothing is in flight and no engine has a deadline. */
  settle() {
    this.until(() => this.network.flush() === Infinity);
  }
}
