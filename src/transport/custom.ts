// Discovery and user data over a link that the user supplies.
//
// Each frame starts with four big-endian 16-bit numbers, so a link needs no addressing of its own:
//
//   0 source address | 2 target address | 4 domain id | 6 channel | 8 the RTPS message
//
// Channel 1 is discovery and those above are user data.
import { ddsError, messageOf } from '../core/errors.js';
import { checkInteger } from '../core/checks.js';
import { LOCATOR_KIND_LINK, type Locator, type Route } from '../rtps/messages/locator.js';
import { addressOn, dataChannel, DISCOVERY_CHANNEL, linkLocator } from './link-address.js';
import { checkTransport, EVERYONE, HEADER_SIZE, type Transport } from './link.js';
import { newCounters, type Network, type Receive, type SocketCounters, type Sockets } from './network.js';

export const DEFAULT_RECEIVE_BUFFERS = 1024;

const locatorOf = (address: number, channel: number): Locator => linkLocator(0, address, channel);
const addressOf = (locator: Locator): number | undefined => addressOn(0, locator);

/** The largest RTPS message that fits a frame. Submessages are aligned to 4 bytes. */
export const payloadLimit = (transport: Transport): number => (transport.maxDatagram - HEADER_SIZE) & ~3;

interface Channel {
  receive: Receive;
  counters: SocketCounters;
  /** The GUID prefix in what it sends. */
  prefix?: Buffer;
}

/** Where a frame has its sender's GUID prefix. */
const prefixIn = (frame: Uint8Array): Uint8Array => frame.subarray(HEADER_SIZE + 8, HEADER_SIZE + 20);

/** The open channels of one transport. The actors of a participant share it, each through its own `Network`. */
export class SharedTransport {
  readonly #transport: Transport;
  /** By the last four bytes of the header. */
  readonly #channels = new Map<number, Channel>();
  #inbox: Buffer[] = [];
  /** What the transport's `open` returned, which may be a promise. */
  opened: unknown;
  /** Is told once of each way in which the link is set up wrongly. */
  warn: (text: string) => void = () => {};
  readonly #warned = new Set<string>();

  constructor(transport: Transport) {
    this.#transport = transport;
  }

  open(domainId: number, channel: number, receive: Receive, counters = newCounters()): Sockets {
    const transport = this.#transport;
    const key = domainId * 0x10000 + channel;
    if (this.#channels.has(key)) {
      throw ddsError(
        'in-use',
        `The transport with address ${transport.address} already has a participant in domain ${domainId}. Give each participant a transport with its own address.`,
      );
    }
    if (this.#channels.size === 0) this.opened = transport.open((frame) => this.#accept(frame));
    this.#channels.set(key, { receive, counters });
    let closed = false;
    return {
      counters,
      unicast: () => [locatorOf(transport.address, channel)],
      multicast: () => [],
      send: (datagram, to) => {
        const target = addressOf(to);
        if (closed || target === undefined || datagram.length + HEADER_SIZE > transport.maxDatagram) {
          counters.refused++;
        } else {
          this.#send(datagram, target, domainId * 0x10000 + to.port, counters);
        }
      },
      close: async () => {
        if (closed) return;
        closed = true;
        this.#channels.delete(key);
        if (this.#channels.size === 0) await transport.close?.();
      },
    };
  }

  #send(datagram: Uint8Array, target: number, key: number, counters: SocketCounters): void {
    const frame = Buffer.allocUnsafe(HEADER_SIZE + datagram.length);
    frame.writeUInt16BE(this.#transport.address, 0);
    frame.writeUInt16BE(target, 2);
    frame.writeUInt32BE(key, 4);
    frame.set(datagram, HEADER_SIZE);
    const channel = this.#channels.get(key);
    if (channel) channel.prefix ??= Buffer.from(prefixIn(frame));
    if (target === this.#transport.address) return this.#accept(frame);
    try {
      const result = this.#transport.send(frame, target === EVERYONE ? undefined : target);
      if (result instanceof Promise) result.catch(() => counters.sendErrors++);
    } catch {
      counters.sendErrors++;
    }
  }

  /** Delivers later, because a link in memory calls this from inside a send, and engines are not reentrant. */
  #accept(bytes: Uint8Array): void {
    if (bytes.length < HEADER_SIZE) return;
    const { address, maxDatagram, receiveBuffers = DEFAULT_RECEIVE_BUFFERS } = this.#transport;
    const header = new DataView(bytes.buffer, bytes.byteOffset, HEADER_SIZE);
    const target = header.getUint16(2);
    const channel = this.#channels.get(header.getUint32(4));
    if (!channel || (target !== address && target !== EVERYONE)) return;
    if (header.getUint16(0) === address && channel.prefix?.equals(prefixIn(bytes)) === false)
      this.#warnOnce(
        `Another end of the link has the address ${address} too, so the two cannot match. Give each its own.`,
      );
    if (bytes.length > maxDatagram) {
      channel.counters.rejected++;
      this.#warnOnce(
        `The link drops a peer's frames, which are larger than its maxDatagram of ${maxDatagram}. Give all ends the same.`,
      );
    } else if (this.#inbox.length >= receiveBuffers) channel.counters.overflowed++;
    else if (this.#inbox.push(Buffer.from(bytes)) === 1) setImmediate(() => this.#deliver());
  }

  #warnOnce(text: string): void {
    if (!this.#warned.has(text)) this.warn(text);
    this.#warned.add(text);
  }

  #deliver(): void {
    const frames = this.#inbox;
    this.#inbox = [];
    for (const frame of frames) {
      // Like channels talk to each other, so the target's stands in for the source's.
      const source = locatorOf(frame.readUInt16BE(0), frame.readUInt16BE(6));
      this.#channels.get(frame.readUInt32BE(4))?.receive(frame.subarray(HEADER_SIZE), source);
    }
  }
}

const links = new WeakMap<Transport, SharedTransport>();

/** For actors that run on the thread that owns `transport`. Opens no socket, and keeps no thread alive. */
export function customNetwork(
  transport: Transport,
  domain: { domainId: number; participantId?: number },
): Network {
  checkTransport(transport);
  const domainId = checkInteger('domainId', domain.domainId, 0, 0xffff);
  const link = links.get(transport) ?? new SharedTransport(transport);
  links.set(transport, link);
  let warn: (text: string) => void = () => {};
  return {
    route: (locators, heardFrom): Route => ({
      locators: locators
        // A peer that has this link beside UDP announces only its channel.
        .map((one) => (heardFrom && one.kind === LOCATOR_KIND_LINK ? { ...heardFrom, port: one.port } : one))
        .filter((locator) => (addressOf(locator) ?? EVERYONE) !== EVERYONE)
        .slice(0, 1),
      maxDatagram: payloadLimit(transport),
    }),
    announceTo: async () => (transport.peers ?? [EVERYONE]).map((peer) => locatorOf(peer, DISCOVERY_CHANNEL)),
    async openDiscovery(receive) {
      const sockets = link.open(domainId, DISCOVERY_CHANNEL, receive);
      link.warn = warn;
      Promise.resolve(link.opened).catch((error) => warn(`The transport did not open. ${messageOf(error)}`));
      return { ...sockets, participantId: domain.participantId ?? 0 };
    },
    openData: async (_participantId, index, receive) => link.open(domainId, dataChannel(index), receive),
    watch: () => {},
    onProblem: (report) => void (warn = report),
    close: () => {},
  };
}
