// The RTPS StatefulReader (RTPS 2.5, 8.4.10.3 and 8.4.12).
import type { Context } from '../context.js';
import type { Guid } from '../messages/guid.js';
import type { Route } from '../messages/locator.js';
import type { MatchedWriter, ReaderOptions } from '../options.js';
import { ReliableWriterProxy } from './reliable-writer-proxy.js';
import type { Task } from '../scheduler.js';
import { BestEffortWriterProxy, type ReaderState, type WriterProxy } from './writer-proxy.js';

export class StatefulReader implements Task, ReaderState {
  readonly priority = 0;
  readonly context: Context;
  readonly options: ReaderOptions;
  readonly ackNackCount: { value: number };
  held = 0;
  awake = false;
  deadline = Infinity;
  readonly #proxies = new Map<Guid, WriterProxy>();
  /** The proxies with something to send, now or later. */
  readonly #active = new Set<WriterProxy>();
  readonly #blocked = new Set<WriterProxy>();
  #closed = false;

  constructor(context: Context, options: ReaderOptions) {
    this.context = context;
    this.options = options;
    this.ackNackCount = context.acquireCount(options.entityId);
  }

  addWriter(writer: MatchedWriter, _now: number): void {
    if (this.#closed) return;
    this.removeWriter(writer.guid);
    const Proxy = writer.reliable && this.options.reliable ? ReliableWriterProxy : BestEffortWriterProxy;
    const proxy = new Proxy(this, writer);
    this.#proxies.set(writer.guid, proxy);
    this.wake(proxy);
  }

  updateWriter(guid: Guid, changes: { route: Route }): void {
    this.#proxies.get(guid)?.setRoute(changes.route);
  }

  /** Returns the sequence number that it expected next, or 0 if the stream had not started. */
  removeWriter(guid: Guid): number {
    const proxy = this.#proxies.get(guid);
    if (!proxy) return 0;
    proxy.close();
    this.#proxies.delete(guid);
    this.#blocked.delete(proxy);
    if (this.#active.delete(proxy)) this.context.scheduler.wake(this);
    return proxy.position;
  }

  /** Notes the first change that the writer owes, in case none of its HEARTBEATs arrives. */
  expect(guid: Guid, seq: number): void {
    const proxy = this.#proxies.get(guid);
    if (proxy) proxy.owedFrom = seq;
  }

  /** Whether all up to `seq` is delivered or counted. */
  hasReached(guid: Guid, seq: number): boolean {
    return (this.#proxies.get(guid)?.next ?? Infinity) > seq;
  }

  /** Delivers what has come from a writer that is gone, and counts the rest, up to `lastSeq` if that is not 0. */
  finishWriter(guid: Guid, lastSeq: number): void {
    this.#proxies.get(guid)?.finish(lastSeq);
  }

  /** Takes nothing more in the writer's name. What has come is still delivered. */
  stopListening(guid: Guid): void {
    this.#proxies.get(guid)?.stopListening();
  }

  /** Whether changes that are in order wait for room. */
  hasUndelivered(guid: Guid): boolean {
    return this.#proxies.get(guid)?.blocked ?? false;
  }

  /** Offers the waiting changes to `deliver` again. */
  resume(_now: number): void {
    for (const proxy of [...this.#blocked]) {
      if (!this.#blocked.delete(proxy)) continue;
      proxy.resume();
    }
    // The writer that went first goes last next time, so that it cannot take all the room.
    const [first] = this.#blocked;
    if (first && this.#blocked.delete(first)) this.#blocked.add(first);
  }

  close(): void {
    if (this.#closed) return;
    this.#closed = true;
    for (const guid of this.#proxies.keys()) this.removeWriter(guid);
    this.context.releaseCount(this.options.entityId);
  }

  wake(proxy: WriterProxy): void {
    this.#active.add(proxy);
    this.context.scheduler.wake(this);
  }

  onBlocked(proxy: WriterProxy): void {
    this.#blocked.add(proxy);
  }

  service(now: number): number {
    let earliest = Infinity;
    for (const proxy of this.#active) {
      const deadline = proxy.service(now);
      if (deadline === Infinity) this.#active.delete(proxy);
      earliest = Math.min(earliest, deadline);
    }
    return earliest;
  }
}
