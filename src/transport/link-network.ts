// A user's link that runs on a thread of its own, as the actors see it. `link-server.ts` is the other side.
import { LOCATOR_KIND_LINK, type Locator, type Route } from '../rtps/messages/locator.js';
import { addressOn, announcedLocator, dataChannel, DISCOVERY_CHANNEL, linkLocator } from './link-address.js';
import { LinkPipe, type LinkHandle } from './link-pipe.js';
import { EVERYONE } from './link.js';
import { newCounters, type Receive, type Sockets } from './network.js';
import type { ListedNetwork } from './transport-list.js';

/** What a queued datagram takes beyond its bytes. */
const QUEUE_OVERHEAD = 256;

export interface LinkInfo {
  /** The largest RTPS message that fits a frame. */
  readonly maxDatagram: number;
  readonly peers: readonly number[] | undefined;
}

export interface LinkSetup {
  /** Its place in the `transports` option. */
  readonly index: number;
  readonly handle: LinkHandle;
  /** The bytes that may wait for the link's thread, from each actor. */
  readonly sendBufferSize: number;
  /** Starts the link's thread. Discovery calls it, so a participant has one link however many workers use it. */
  start(warn: (text: string) => void): Promise<{ info: LinkInfo; stop(): Promise<void> }>;
}

export class LinkNetwork implements ListedNetwork {
  readonly #setup: LinkSetup;
  readonly #prefix: string;
  /** Known only where discovery is open, which is where routes are chosen. */
  #info!: LinkInfo;
  #warn: (text: string) => void = () => {};

  constructor(setup: LinkSetup) {
    this.#setup = setup;
    this.#prefix = `240.${setup.index}.`;
  }

  owns({ address }: Locator): boolean {
    return address.startsWith(this.#prefix);
  }

  route(locators: readonly Locator[], heardFrom?: Locator): Route {
    const { maxDatagram } = this.#info;
    if (!heardFrom) return { locators: locators.slice(0, 1), maxDatagram };
    // A peer that has no transport but its link announces itself as on link 0.
    const announced = locators.find(
      (one) => one.kind === LOCATOR_KIND_LINK || addressOn(0, one) !== undefined,
    );
    return { locators: announced ? [{ ...heardFrom, port: announced.port }] : [], maxDatagram };
  }

  async announceTo(): Promise<Locator[]> {
    const peers = this.#info.peers ?? [EVERYONE];
    return peers.map((peer) => linkLocator(this.#setup.index, peer, DISCOVERY_CHANNEL));
  }

  async openDiscovery(receive: Receive): Promise<Sockets & { participantId: number }> {
    const { info, stop } = await this.#setup.start((text) => this.#warn(text));
    this.#info = info;
    return Object.assign(this.#open(DISCOVERY_CHANNEL, receive, stop), { participantId: 0 });
  }

  async openData(_participantId: number, index: number, receive: Receive): Promise<Sockets> {
    return this.#open(dataChannel(index), receive);
  }

  #open(channel: number, receive: Receive, stop?: () => Promise<void>): Sockets {
    const { index, handle, sendBufferSize } = this.#setup;
    const pipe = new LinkPipe(handle, channel, 'actor', (datagram, address, from) =>
      receive(datagram, linkLocator(index, address, from)),
    );
    const [own, links] = [newCounters(), pipe.linkCounters()];
    let closed = false;
    return {
      unicast: () => [announcedLocator(channel)],
      multicast: () => [],
      send: (datagram, to) => {
        const target = addressOn(index, to);
        if (closed || target === undefined) own.refused++;
        else if (!pipe.isConnected) own.sendErrors++;
        else if (!pipe.post(datagram, target, to.port, datagram.length + QUEUE_OVERHEAD, sendBufferSize))
          own.overflowed++;
      },
      poll: pipe.poll,
      get counters() {
        return {
          sendErrors: own.sendErrors + links.sendErrors,
          refused: own.refused + links.refused,
          overflowed: own.overflowed + links.overflowed,
          rejected: links.rejected,
        };
      },
      close: async () => {
        if (closed) return;
        closed = true;
        pipe.close();
        await stop?.();
      },
    };
  }

  watch(): void {}

  onProblem(warn: (text: string) => void): void {
    this.#warn = warn;
  }

  close(): void {}
}
