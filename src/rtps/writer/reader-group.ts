// Sends new changes, once for all the readers that one datagram can reach.
import type { StoredChange } from '../change-pool.js';
import type { Change } from '../messages/change.js';
import { ENTITYID_UNKNOWN } from '../messages/guid.js';
import { routeKey } from '../messages/locator.js';
import { Outbox, type Address } from '../outbox.js';
import { fragmentsOf, type ReaderProxy, type WriterState } from './reader-proxy.js';
import type { SocketRoom } from './socket-room.js';

/** About what the headers of a datagram with fragments take. */
const FRAGMENT_OVERHEAD = 84;

/** The readers behind one multicast route, or those of one participant behind one unicast route. */
export class ReaderGroup {
  readonly #writer: WriterState;
  readonly #members: readonly ReaderProxy[];
  readonly #alone: readonly (readonly ReaderProxy[])[];
  readonly #outbox: Outbox;
  readonly #address: Address;

  static of(writer: WriterState, readers: Iterable<ReaderProxy>): ReaderGroup[] {
    const groups = new Map<string | Outbox, Map<string | number, ReaderProxy[]>>();
    for (const reader of readers) {
      const path = reader.multicast ? routeKey(reader.multicast) : reader.outbox;
      const key = reader.multicast ? reader.fragmentCapacity : reader.peer.prefix;
      const onPath = groups.get(path) ?? new Map<string | number, ReaderProxy[]>();
      groups.set(path, onPath.set(key, [...(onPath.get(key) ?? []), reader]));
    }
    return [...groups.values()].flatMap((onPath) =>
      [...onPath.values()].map((list) => new ReaderGroup(writer, list)),
    );
  }

  constructor(writer: WriterState, members: readonly ReaderProxy[]) {
    const [{ multicast, outbox, prefix, writerId }] = members;
    this.#writer = writer;
    this.#members = members;
    this.#alone = members.map((member) => [member]);
    this.#outbox = multicast ? writer.context.acquireOutbox(multicast) : outbox;
    this.#address = {
      prefix: multicast ? undefined : prefix,
      readerId: ENTITYID_UNKNOWN,
      writerId,
      sender: writer,
    };
  }

  close(): void {
    if (this.#members[0].multicast) this.#writer.context.releaseOutbox(this.#outbox);
  }

  send(now: number): void {
    if (this.#members.length > 1 || this.#members[0].multicast) {
      const inStep = this.#inStep();
      if (inStep.length > 0) this.#push(inStep, this.#outbox, this.#address, now);
    }
    for (const alone of this.#alone) this.#push(alone, alone[0].outbox, alone[0], now);
  }

  /**
   * The members that can share the next changes. Such a DATA names no reader, so every reader that it
   * reaches takes it: none of them may filter or skip it or need it in another form, and no best-effort one may be
   * behind.
   */
  #inStep(): readonly ReaderProxy[] {
    const members = this.#members;
    const lead = members.reduce((a, b) => (b.canSend && (!a.canSend || b.next > a.next) ? b : a));
    const inStep = members.filter(
      (m) => m.canSend && m.next === lead.next && m.nextFragment === lead.nextFragment,
    );
    let reached = 0;
    for (const member of members) {
      if (Math.max(member.filtered.end, member.withheld.end, member.matchedAt) > lead.next) return [];
      if (member.recode !== lead.recode) return [];
      if (!member.reliable && !inStep.includes(member)) return [];
      const siblings = member.peer.readers.get(member.writerId) ?? [];
      if (siblings[0] === member) reached += siblings.length;
    }
    return reached === members.length && (inStep.length > 1 || lead.multicast) ? inStep : [];
  }

  #push(readers: readonly ReaderProxy[], outbox: Outbox, address: Address, now: number): void {
    const recodes = readers[0].recode !== undefined;
    for (;;) {
      let change: StoredChange | undefined;
      for (const reader of readers) if (!reader.canSend) return;
      for (const reader of readers) change = reader.seek();
      if (change === undefined) return;
      for (const reader of readers) if (reader.announced < reader.next) reader.announceGap(outbox, now);

      const form = recodes ? readers[0].formOf(change) : change;
      const size = Outbox.dataSize(form);
      if ((size > outbox.capacity && form.end > form.start) || readers[0].sending !== undefined) {
        this.#pushFragments(change, form, readers, outbox, address, now);
        continue;
      }
      if (!change.keyOnly || address === readers[0]) outbox.data(address, form);
      else this.#pushKey(change, readers);
      this.#writer.counters.sent++;
      for (const reader of readers) {
        reader.next = reader.announced = change.seq + 1;
        reader.onSent(size, outbox, now);
      }
    }
  }

  /** Readers that need a key in different forms cannot share a datagram for it. */
  #pushKey(change: StoredChange, readers: readonly ReaderProxy[]): void {
    const [{ rewriteKey }] = readers;
    if (this.#members.every((member) => member.rewriteKey === rewriteKey))
      this.#outbox.data({ ...this.#address, rewriteKey }, change);
    else for (const reader of readers) reader.outbox.data(reader, change);
  }

  #pushFragments(
    change: StoredChange,
    form: Change,
    readers: readonly ReaderProxy[],
    outbox: Outbox,
    address: Address,
    now: number,
  ): void {
    const { size, end } = fragmentsOf(form, readers[0]);
    const first = readers[0].nextFragment;
    let burst = Infinity;
    let room: SocketRoom | undefined;
    for (const reader of readers) {
      burst = Math.min(burst, reader.burst);
      room ??= reader.room;
    }
    const count = outbox.dataFrag(address, form, size, first, end, burst);
    const bytes = count * size + FRAGMENT_OVERHEAD * Math.ceil(count / Math.floor(outbox.capacity / size));
    const isLast = first + count === end;
    if (isLast) this.#writer.counters.sent++;
    for (const reader of readers) {
      if (reader.sending === undefined) change.holders++;
      reader.sending = isLast ? undefined : change;
      reader.nextFragment = isLast ? 1 : first + count;
      reader.next = reader.announced = isLast ? change.seq + 1 : change.seq;
      reader.onSent(bytes, outbox, now, true);
    }
    room?.onSent(bytes, outbox, readers[0], now);
    if (isLast) for (const reader of readers) reader.onFragmentsSent(change);
  }
}
