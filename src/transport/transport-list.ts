// A participant's transports as one `Network`.
//
// Each locator belongs to one transport, which sends to it. A peer is reached by the transport that it was heard
// on, and so by one at a time. Of two that hear a peer, the earlier in the list is preferred. The first transport
// gives out participant ids, and has every locator that no other claims.
import { formatLocator, type Locator, type Route } from '../rtps/messages/locator.js';
import {
  newCounters,
  sendTrain,
  type Network,
  type Receive,
  type SocketCounters,
  type Sockets,
} from './network.js';

/** A transport after the first. */
export interface ListedNetwork extends Network {
  /** Asked for each datagram that is sent. */
  owns(locator: Locator): boolean;
}

function distinct(locators: Locator[]): Locator[] {
  return [...new Map(locators.map((locator) => [formatLocator(locator), locator])).values()];
}

function sum(parts: readonly Sockets[]): SocketCounters {
  const total = newCounters();
  for (const { counters } of parts) {
    for (const name of Object.keys(total) as (keyof SocketCounters)[]) total[name] += counters[name];
  }
  return total;
}

async function closeAll(parts: readonly Sockets[]): Promise<void> {
  await Promise.all(parts.map((sockets) => sockets.close()));
}

export class TransportList implements Network {
  readonly #all: readonly Network[];
  readonly #others: readonly ListedNetwork[];

  constructor(first: Network, others: readonly ListedNetwork[]) {
    this.#all = [first, ...others];
    this.#others = others;
  }

  #indexOf(locator: Locator): number {
    for (let at = 0; at < this.#others.length; at++) if (this.#others[at].owns(locator)) return at + 1;
    return 0;
  }

  route(locators: readonly Locator[], heardFrom?: Locator): Route {
    if (heardFrom) return this.#all[this.#indexOf(heardFrom)].route(locators, heardFrom);
    const routes = this.#all.map((network, index) =>
      network.route(locators.filter((locator) => this.#indexOf(locator) === index)),
    );
    // With no route, the size is one that fits every transport.
    const maxDatagram = Math.min(...routes.map((route) => route.maxDatagram));
    return routes.find((route) => route.locators.length > 0) ?? { locators: [], maxDatagram };
  }

  prefers(source: Locator, other: Locator): boolean {
    return this.#indexOf(source) < this.#indexOf(other);
  }

  async announceTo(): Promise<Locator[]> {
    return (await Promise.all(this.#all.map((network) => network.announceTo()))).flat();
  }

  mayNarrow(locator: Locator): boolean {
    return this.#all[this.#indexOf(locator)].mayNarrow?.(locator) ?? false;
  }

  unreached(): string[] {
    return this.#all.flatMap((network) => network.unreached?.() ?? []);
  }

  async openDiscovery(receive: Receive): Promise<Sockets & { participantId: number }> {
    const first = await this.#all[0].openDiscovery(receive);
    const sockets = await this.#openOthers(first, (network) => network.openDiscovery(receive));
    return Object.assign(sockets, { participantId: first.participantId });
  }

  async openData(participantId: number, index: number, receive: Receive, direct?: boolean): Promise<Sockets> {
    const open = (network: Network): Promise<Sockets> =>
      network.openData(participantId, index, receive, direct);
    return this.#openOthers(await open(this.#all[0]), open);
  }

  /** Opens all or none. */
  async #openOthers(first: Sockets, open: (network: Network) => Promise<Sockets>): Promise<Sockets> {
    const results = await Promise.allSettled(this.#others.map(open));
    const parts = [
      first,
      ...results.flatMap((result) => (result.status === 'fulfilled' ? result.value : [])),
    ];
    const failure = results.find((result) => result.status === 'rejected');
    if (!failure) return this.#join(parts);
    await closeAll(parts);
    throw failure.reason;
  }

  #join(parts: readonly Sockets[]): Sockets {
    const polls = parts.flatMap(({ poll }) => poll ?? []);
    const pollAll = (): boolean => {
      let found = false;
      for (const poll of polls) found = poll() || found;
      return found;
    };
    return {
      unicast: () => distinct(parts.flatMap((sockets) => sockets.unicast())),
      multicast: () => distinct(parts.flatMap((sockets) => sockets.multicast())),
      send: (datagram, to, priority) => parts[this.#indexOf(to)].send(datagram, to, priority),
      sendTrain: (train, to, priority) => sendTrain(parts[this.#indexOf(to)], train, to, priority),
      poll: polls.length === parts.length ? pollAll : undefined,
      get counters() {
        return sum(parts);
      },
      close: () => closeAll(parts),
    };
  }

  watch(onChange: () => void): void {
    for (const network of this.#all) network.watch(onChange);
  }

  onProblem(warn: (text: string) => void): void {
    for (const network of this.#all) network.onProblem(warn);
  }

  close(): void {
    for (const network of this.#all) network.close();
  }
}
