// Participants on the simulated network, each with a record of what its discovery reported.
import { Discovery } from '../../dist/src/discovery/discovery.js';
import { resolveDiscoveryOptions } from '../../dist/src/discovery/options.js';
import { defaultQos, endpointQos, resolveQos } from '../../dist/src/qos/resolve.js';
import { guidOf, userEntityId } from '../../dist/src/rtps/messages/guid.js';
import { TypeLibrary } from '../../dist/src/xtypes/type-library.js';
import { SimulatedNetwork } from '../support/simulated-network.js';

export const GROUP = { kind: 1, address: '239.255.0.1', port: 7400 };
export const SPDP = 0x000100c2;
export const PUBLICATIONS = 0x000003c2;
export const MESSAGES = 0x000200c2;

/** Prefers the address that a peer was heard from, as the UDP transport does. */
function route(locators, heardFrom) {
  const heard = locators.find(({ address }) => address === heardFrom?.address);
  return { locators: heard ? [heard] : locators.slice(0, 1), maxDatagram: 1472 };
}

export function participantData(prefix, locator, fields) {
  return {
    prefix,
    domainId: 0,
    vendorId: 0,
    protocolVersion: [2, 5],
    leaseDuration: 0,
    userData: new Uint8Array(),
    builtinEndpoints: 0,
    metatrafficUnicast: [locator],
    metatrafficMulticast: [],
    defaultUnicast: [{ ...locator, port: 7411 }],
    defaultMulticast: [],
    weft: {},
    ...fields,
  };
}

export function endpointData(prefix, kind, key, { qos, ...fields } = {}) {
  return {
    guid: guidOf(prefix, userEntityId(key, kind, true)),
    kind,
    topicName: `topic${key}`,
    typeName: 'demo::Type',
    qos: endpointQos(kind, resolveQos(kind, defaultQos(kind), { dataRepresentation: 'xcdr1', ...qos })),
    unicast: [],
    multicast: [],
    ...fields,
  };
}

/** The submessages of a little-endian datagram, with the writer of each DATA, HEARTBEAT, ACKNACK and GAP. */
export function submessages(bytes) {
  const found = [];
  for (let at = 20; at + 4 <= bytes.length; at += 4 + (bytes.readUInt16LE(at + 2) || bytes.length)) {
    const kind = { 0x15: 'data', 0x07: 'heartbeat', 0x06: 'acknack', 0x08: 'gap' }[bytes[at]];
    if (kind) found.push({ kind, writer: bytes.readUInt32BE(at + (kind === 'data' ? 12 : 8)) });
  }
  return found;
}

export function carries({ bytes }, kind, writer) {
  return submessages(bytes).some((found) => found.kind === kind && found.writer === writer);
}

export const from = (member) => (datagram) => datagram.from === member.host.locator;

class Member {
  participants = new Map();
  endpoints = new Map();
  heardFrom = new Map();
  log = [];
  types = new TypeLibrary();
  /** Flushes that its own deadline asked for. */
  wakes = 0;
  paused = false;
  #due = 0;

  constructor(world, { options, local, multicast = true, peers = [], host, prefix, on, access, ...config }) {
    this.world = world;
    this.host = host ?? world.addHost();
    this.prefix = prefix ?? (++world.prefixes).toString(16).padStart(24, 'a');
    if (multicast && !host) world.join(this.host, GROUP);
    const record = {
      participant: (data, source) => {
        this.participants.set(data.prefix, data);
        this.heardFrom.set(data.prefix, source);
      },
      participantGone: (gone) => this.participants.delete(gone),
      endpoint: (data) => this.endpoints.set(data.guid, data),
      endpointGone: (guid) => this.endpoints.delete(guid),
    };
    const names = [...Object.keys(record), 'liveliness', 'typeSettled', 'message', 'warning'];
    const listener =
      (name) =>
      (...values) => {
        this.log.push({ name, values, at: world.now });
        record[name]?.(...values);
        on?.[name]?.(...values);
      };
    this.discovery = new Discovery(
      {
        local: participantData(this.prefix, this.host.locator, local),
        options: resolveDiscoveryOptions(options),
        types: this.types,
        announceTo: [...(multicast ? [GROUP] : []), ...peers],
        send: this.host.send,
        route,
        events: Object.fromEntries(names.map((name) => [name, listener(name)])),
        ...config,
      },
      world.now,
      access,
    );
    this.host.node = this;
  }

  receive(bytes, source, now) {
    if (!this.paused) this.discovery.receive(bytes, source, now);
  }

  flush(now) {
    if (this.paused) return Infinity;
    if (now >= this.#due) this.wakes++;
    return (this.#due = this.discovery.flush(now));
  }

  announce(kind, key, fields) {
    const endpoint = endpointData(this.prefix, kind, key, fields);
    this.discovery.announce(endpoint, this.world.now);
    return endpoint;
  }

  /** The arguments of each event of this name. */
  seen(name) {
    return this.log.filter((event) => event.name === name).map(({ values }) => values);
  }
}

export class World extends SimulatedNetwork {
  prefixes = 0;

  add(config = {}) {
    return new Member(this, config);
  }

  /** Two participants that have found each other and gone quiet. */
  pair(first, second = first) {
    const members = [this.add(first), this.add(second)];
    this.run(2000);
    return members;
  }

  /** Collects each datagram that passes `test` from now on. Those that pass `drop` are lost. */
  watch(test = () => true, drop = () => false) {
    const seen = [];
    this.tap = (datagram) => {
      if (test(datagram)) seen.push(datagram);
      return !drop(datagram);
    };
    return seen;
  }
}
