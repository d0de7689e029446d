// node tour.mjs STEP...
// Uses one part of Weft for each step, and prints a line of JSON with what came of each.
import dgram from 'node:dgram';
import { once } from 'node:events';
import fs from 'node:fs';
import path from 'node:path';
import { pathToFileURL } from 'node:url';
import * as weft from 'weft-dds';
import subpaths from './subpaths.mjs';

const { presets, t } = weft;
const COUNT = 200;
const patience = { timeout: 100_000 };
const qos = presets.lossless;
// Its key is longer than 16 bytes, so it is hashed with MD5.
const Item = t.struct('tour::Item', { name: t.key(t.string(64)), seq: t.uint32, body: t.string() });
const item = (seq) => ({ name: `item ${seq % 7}`, seq, body: 'é'.repeat(seq % 50 ? 10 : 50_000) });
/** The user's own modules, which are deployed as they are. */
const beside = (name) => pathToFileURL(path.resolve(name));

const open = [];

async function join(options) {
  open.push(await weft.createParticipant({ ...JSON.parse(process.env.TOUR_OPTIONS ?? '{}'), ...options }));
  return open.at(-1);
}

async function endpoints(participant, from, to) {
  const topic = (name) => participant.lookupTopic(name) ?? participant.createTopic(name, Item);
  const reader = await participant.createReader(topic(from), { qos });
  const writer = await participant.createWriter(topic(to), { qos });
  await writer.waitForReaders(1, patience);
  return { reader, writer };
}

const steps = {
  /** The peer of `ping`. It ends when that has gone. */
  async echo() {
    const { reader, writer } = await endpoints(await join(), 'ping', 'pong');
    for await (const { data, info } of reader) {
      if (!info.valid) return true;
      await writer.write(data);
    }
  },

  async ping() {
    const participant = await join();
    const { reader, writer } = await endpoints(participant, 'pong', 'ping');
    const writing = (async () => {
      for (let seq = 0; seq < COUNT; seq++) await writer.write(item(seq));
    })();
    const seen = new Set();
    for await (const { data } of reader) {
      if (data.body !== item(data.seq).body) throw new Error(`Sample ${data.seq} has changed.`);
      if (seen.add(data.seq).size === COUNT) break;
    }
    await writing;
    const { endpoints: all, whyNoSharedMemory: why } = await participant.diagnose();
    const transports = new Set(all.flatMap(({ matches }) => matches.map(({ transport }) => transport)));
    return { transport: [...transports].join(), why };
  },

  /** The id of a participant, when another implementation has the discovery port of id 0 and the user port of id 1. */
  async wildcard() {
    const sockets = [7660, 7663].map((port) => dgram.createSocket('udp4').bind(port).unref());
    await Promise.all(sockets.map((socket) => once(socket, 'listening')));
    return (await join({ domainId: 1 })).participantId;
  },

  /** With a second copy of the core, the error would be of another class. */
  subpaths() {
    try {
      subpaths['weft-dds/shm'].Segment.create('', -1);
    } catch (error) {
      return error instanceof weft.DdsError && Object.keys(subpaths).sort();
    }
  },

  async idl() {
    return [...(await weft.loadIdl('point.idl')).keys()];
  },

  async xml() {
    const text = '<dds><qos_library name="L"><qos_profile name="P"/></qos_library></dds>';
    return (await weft.parseQosProfiles(text)).names;
  },

  /** The plug-in's thread is started by Weft's control worker. */
  async plugin() {
    const options = { address: 1, report: path.resolve(`plugin-${process.pid}.txt`) };
    await join({ transports: [{ module: beside('link.mjs'), options }] });
    return fs.readFileSync(options.report, 'utf8');
  },

  async processor() {
    const { reader, writer } = await endpoints(await join(), 'work', 'work');
    let onError;
    const failed = new Promise((resolve) => (onError = resolve));
    const processor = await weft.createSampleProcessor(beside('handler.mjs'), { threads: 1, onError });
    processor.attach(reader);
    await writer.write(item(1));
    const { error } = await failed;
    await processor.close();
    return error.message;
  },

  async persistent() {
    const storage = path.resolve(`store-${process.pid}`);
    const kept = (participant) =>
      participant.createTopic('kept', Item, { qos: { durability: 'persistent', reliability: 'reliable' } });
    const first = await join({ storage });
    const writer = await first.createWriter(kept(first));
    await writer.write(item(3));
    await writer.waitForPersistence(patience);
    await first.close();
    const second = await join({ storage });
    const reader = await second.createReader(kept(second));
    await reader.waitForData(patience);
    return reader.take()[0].data.seq;
  },
};

async function main(names) {
  const results = {};
  for (const name of names) {
    try {
      results[name] = await steps[name]();
    } catch (error) {
      results[name] = `${error.reason ?? error.code}: ${error.message}`;
    }
    for (const participant of open.splice(0)) await participant.close();
  }
  console.log(JSON.stringify(results));
}

void main(process.argv.slice(2));
