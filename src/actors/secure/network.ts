// Puts the encoder and the decoder between an RTPS engine and its sockets, of whatever transport those are.
import { MIN_DATAGRAM, type Locator, type Route } from '../../rtps/messages/locator.js';
import type { GuidPrefix } from '../../rtps/messages/guid.js';
import { Decoder } from '../../security/crypto/decoder.js';
import { Encoder } from '../../security/crypto/encoder.js';
import { KeyTable } from '../../security/crypto/key-table.js';
import { OVERHEAD } from '../../security/crypto/wire.js';
import type { Network, Receive, Sockets } from '../../transport/network.js';
import type { SecureNetwork } from '../security.js';

/** The largest payload of UDP. */
const MAX_DATAGRAM = 65_504;

/** Each member is named, and none is spread: a new way to send must not get past the encoder unseen. */
export function secureNetwork(network: Network, prefix: GuidPrefix, sealerId: number): SecureNetwork {
  const table = new KeyTable(sealerId);
  const encoder = new Encoder(table);
  const decoder = new Decoder(table, prefix);
  let limits = new WeakMap<Locator, number>();
  let warn: ((text: string) => void) | undefined;
  const limitOf = ({ maxDatagram }: Route): number =>
    Math.max(MIN_DATAGRAM + OVERHEAD, Math.min(maxDatagram, MAX_DATAGRAM));

  async function open<S extends Sockets>(
    receive: Receive,
    opening: (receive: Receive) => Promise<S>,
  ): Promise<[Sockets, S]> {
    let hasMore = false;
    let counters: Sockets['counters'] | undefined = undefined;
    const sockets = await opening((bytes, source, stride = bytes.length) => {
      for (let at = 0; at < bytes.length; at += stride) {
        hasMore = at + stride < bytes.length;
        const message = decoder.decode(stride < bytes.length ? bytes.subarray(at, at + stride) : bytes);
        if (decoder.hasRefused && counters) counters.rejected++;
        if (message) receive(message, source);
      }
    });
    const { poll } = sockets;
    counters = sockets.counters;
    const secured: Sockets = {
      unicast: () => sockets.unicast(),
      multicast: () => sockets.multicast(),
      send(message, to, priority) {
        // Where probes may have narrowed the route, only the length of the message shows what passes.
        if (!limits.has(to))
          limits.set(
            to,
            network.mayNarrow?.(to) ? MIN_DATAGRAM + OVERHEAD : limitOf(network.route([to], to)),
          );
        const limit = Math.max(limits.get(to) as number, message.length + OVERHEAD);
        encoder.encode(message, limit, (datagram) => sockets.send(datagram, to, priority));
      },
      get receiveBuffer() {
        return sockets.receiveBuffer;
      },
      // A poll would overwrite joined datagrams that have yet to be decoded.
      poll: poll && (() => !hasMore && poll()),
      counters,
      close: () => sockets.close(),
    };
    return [secured, sockets];
  }

  return {
    updateKeys: (update) => table.update(update),
    route(locators, heardFrom) {
      const route = network.route(locators, heardFrom);
      if (route.locators.length > 0 && route.maxDatagram < limitOf(route)) {
        warn?.(
          `A transport carries ${route.maxDatagram} bytes at a time, but DDS Security needs ${limitOf(route)}.`,
        );
        warn = undefined;
      }
      return { ...route, maxDatagram: limitOf(route) - OVERHEAD };
    },
    prefers: network.prefers?.bind(network),
    mayNarrow: network.mayNarrow?.bind(network),
    unreached: network.unreached?.bind(network),
    announceTo: () => network.announceTo(),
    async openDiscovery(receive) {
      const [secured, { participantId }] = await open(receive, (each) => network.openDiscovery(each));
      return Object.assign(secured, { participantId });
    },
    async openData(participantId, index, receive, direct) {
      return (await open(receive, (each) => network.openData(participantId, index, each, direct)))[0];
    },
    watch: (onChange) =>
      network.watch(() => {
        limits = new WeakMap();
        onChange();
      }),
    onProblem: (given) => network.onProblem((warn = given)),
    close: () => network.close(),
  };
}
