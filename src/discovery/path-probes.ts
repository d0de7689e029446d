// Finds the largest datagram that reaches another host, in the manner of RFC 8899. A narrow hop should say so by ICMP,
// and the system then fragments. Many tunnels say nothing, and large datagrams just vanish.
//
// A probe is a datagram padded to one size, and a Weft peer answers with that size. Usually the first, of the full
// size, is answered and that is all. If not, rounds of several sizes follow, each ending with the smallest, whose
// answer shows that the peer is there. A size is too large only when it was missing from many such rounds in a row.
// A path is never widened again: a reader may be asking for fragments by the numbers of the narrower one.
import { quote } from '../core/text.js';
import type { GuidPrefix } from '../rtps/messages/guid.js';
import { headerRoom } from '../rtps/messages/headers.js';
import { MIN_DATAGRAM, type Route } from '../rtps/messages/locator.js';
import type { Context, DiscoveredParticipant } from './context.js';
import { PROBE_SUBMESSAGE, readProbe, writeProbe } from './private-wire.js';

/** What the usual MTUs leave over IPv6, and so also over IPv4: jumbo frames, Ethernet, tunnels, and IPv6's least. */
const SIZES = [9000, 1500, 1480, 1450, 1420, 1400, 1360, 1280, 1024].map((mtu) => (mtu - 48) & ~3);
/** Answered rounds that a size must be missing from. With 10% loss each way, chance does that twice in a million. */
const ROUNDS_OF_PROOF = 8;
/** Milliseconds between rounds, so that they do not all fall into one burst of loss. */
const ROUND_SPACING = 50;
/** Milliseconds until a round counts as unanswered. It doubles, and after some the peer is left to its lease. */
const FIRST_TIMEOUT = 200;
const MAX_TIMEOUTS = 6;
/** Milliseconds until a path is probed again, for it may have changed. */
const RECHECK_PERIOD = 10_000;

interface Path {
  /** Those at the address that answer probes. The first is asked. */
  readonly peers: Set<DiscoveredParticipant>;
  limit: number;
  dueAt: number;
  search?: { best: number; rounds: number; timeouts: number; sentAt: number; isAnswered: boolean };
}

export class PathProbes {
  readonly #context: Context;
  readonly #narrowed: () => void;
  /** By address. */
  readonly #paths = new Map<string, Path>();
  readonly #addresses = new Map<GuidPrefix, string>();
  #deadline = Infinity;

  /** `narrowed` must have the routes chosen again. */
  constructor(context: Context, narrowed: () => void) {
    this.#context = context;
    this.#narrowed = narrowed;
  }

  /** The route, with no larger datagrams than are known to pass. */
  limit(route: Route): Route {
    if (this.#paths.size === 0) return route;
    const limits = route.locators.map(({ address }) => this.#paths.get(address)?.limit ?? Infinity);
    return { ...route, maxDatagram: Math.min(route.maxDatagram, ...limits) };
  }

  /** For a peer that is new or has moved. Without `address`, it is gone or needs no probes. */
  follow(peer: DiscoveredParticipant, address: string | undefined): void {
    const { prefix } = peer.data;
    const before = this.#addresses.get(prefix);
    if (address === before) return;
    const old = this.#paths.get(before ?? '');
    if (before !== undefined && old?.peers.delete(peer) && old.peers.size === 0) {
      this.#paths.delete(before);
      if (old.limit !== Infinity) this.#context.emit('narrowed', before, Infinity);
    }
    if (address === undefined) return void this.#addresses.delete(prefix);
    const path = this.#paths.get(address) ?? { peers: new Set(), limit: Infinity, dueAt: this.#context.now };
    path.peers.add(peer);
    this.#paths.set(address, path);
    this.#addresses.set(prefix, address);
    this.#deadline = Math.min(this.#deadline, path.dueAt);
  }

  /** Throws `MalformedError`. */
  receive(peer: DiscoveredParticipant, submessage: Uint8Array): void {
    const { engine, now } = this.#context;
    const probe = readProbe(submessage);
    if (!probe) return;
    const { prefix } = peer.data;
    if (!probe.isAnswer)
      return engine.sendVendorSubmessage(PROBE_SUBMESSAGE, writeProbe(probe.size, true), peer.route, prefix);
    const path = this.#paths.get(this.#addresses.get(prefix) ?? '');
    const search = path?.search;
    if (!search) return;
    if (probe.size >= peer.route.maxDatagram) return this.#rest(path);
    search.best = Math.max(search.best, probe.size);
    if (probe.size !== MIN_DATAGRAM || search.isAnswered) return;
    search.isAnswered = true;
    search.rounds++;
    this.#schedule(path, Math.max(now, search.sentAt + ROUND_SPACING));
  }

  #schedule(path: Path, at: number): void {
    path.dueAt = at;
    this.#deadline = Math.min(this.#deadline, at);
  }

  #rest(path: Path): void {
    path.search = undefined;
    this.#schedule(path, this.#context.now + RECHECK_PERIOD);
  }

  #attend(address: string, path: Path): void {
    const { engine, now } = this.#context;
    const [{ data, route }] = path.peers;
    const full = route.maxDatagram;
    const isFirst = !path.search;
    const search = (path.search ??= {
      best: MIN_DATAGRAM,
      rounds: 0,
      timeouts: 0,
      sentAt: now,
      isAnswered: true,
    });
    if (search.rounds >= ROUNDS_OF_PROOF) return this.#narrow(address, path, full, search.best);
    if (full <= MIN_DATAGRAM || (!search.isAnswered && ++search.timeouts > MAX_TIMEOUTS))
      return this.#rest(path);
    const between = search.rounds > 0 ? SIZES.filter((size) => size < full && size > search.best) : [];
    for (const size of isFirst ? [full] : [full, ...between, MIN_DATAGRAM]) {
      const sized = { ...route, maxDatagram: size };
      engine.sendVendorSubmessage(PROBE_SUBMESSAGE, writeProbe(size, false), sized, data.prefix, true);
    }
    Object.assign(search, { sentAt: now, isAnswered: false });
    this.#schedule(path, now + FIRST_TIMEOUT * 2 ** search.timeouts);
  }

  #narrow(address: string, path: Path, full: number, best: number): void {
    const { limits, emit } = this.#context;
    const [{ data }] = path.peers;
    path.limit = best;
    this.#rest(path);
    const room = headerRoom(best);
    const headers =
      room < headerRoom(full)
        ? ` That leaves ${room} bytes for headers. A sample that was written with more may hold up its reliable readers there.`
        : '';
    limits.warnOnce(
      'path',
      `Datagrams of ${full} bytes do not reach participant ${quote(data.name ?? data.prefix)} at ${address}: a hop on the way drops them and does not say so. They are cut to ${best} bytes from now on. Set maxDatagram: ${best} to start with that.${headers}`,
    );
    emit('narrowed', address, best);
    this.#narrowed();
  }

  /** Returns the next deadline. */
  flush(): number {
    if (this.#context.now < this.#deadline) return this.#deadline;
    this.#deadline = Infinity;
    for (const [address, path] of this.#paths) {
      if (this.#context.now >= path.dueAt) this.#attend(address, path);
      this.#deadline = Math.min(this.#deadline, path.dueAt);
    }
    return this.#deadline;
  }
}
