// A client as one server sees it: its calls, and the replies that it has no room for yet.
import { ddsError, messageOf, type DdsError } from '../../core/errors.js';
import type { Sample, SampleIdentity, SampleInfo, WriteOptions } from '../../index.js';
import { Fifo } from '../links/fifo.js';
import { describeThrown, NO_HEADERS, type Thrown } from '../links/handling.js';
import { Unreadable, type Link, type LinkEvents } from '../links/link.js';
import { Execution, type Requester } from './execution.js';
import { Kind, MAX_CALLS, type Message } from './service.js';

/** @internal What a remote client needs of its server. */
export interface Host {
  /** The service in a message. */
  readonly service: string;
  /** Set once the server ends its calls. */
  readonly closedBy: DdsError | undefined;
  copy(reply: unknown): unknown;
  warn(text: string): void;
  /** Runs it now if its turn has come. */
  tryRun(execution: Execution): boolean;
  /** The client has an execution that waits for its turn. */
  wants(client: RemoteClient): void;
  /** An execution no longer runs. */
  released(): void;
  changed(): void;
  gone(client: RemoteClient): void;
}

/**
 * What a reply names (DDS-RPC 1.0, 7.8.2). A requester of Fast DDS or ROS 2 may ask for another identity than its
 * request's, and may leave the number of that open.
 */
function identityToAnswer(info: SampleInfo): SampleIdentity {
  const { publicationHandle, sequenceNumber } = info.identity ?? info;
  const asked = info.relatedIdentity;
  if (!asked || /^0+$/.test(asked.publicationHandle)) return { publicationHandle, sequenceNumber };
  return {
    publicationHandle: asked.publicationHandle,
    sequenceNumber: asked.sequenceNumber || sequenceNumber,
  };
}

/** @internal */
export class RemoteClient implements LinkEvents<unknown, Message>, Requester {
  /** By the request's sequence number, for a Weft client. */
  readonly executions = new Map<number, Execution>();
  /** Whether it is in the server's queue of clients. */
  queued = false;
  watchesLoad = false;

  readonly #link: Link<unknown, Message>;
  readonly #host: Host;
  readonly #waiting = new Fifo<Execution>();
  readonly #paused = new Set<Execution>();
  readonly #unsent = new Fifo<[reply: unknown, options: WriteOptions]>();
  /** Calls whose cancellation has overtaken them. */
  readonly #cancelled = new Set<number>();
  #lastSeen = 0;
  /** Its last call, once it knows that the server closes. */
  #last = Infinity;
  #toldLoad = 0;
  #warned = false;

  constructor(link: Link<unknown, Message>, host: Host) {
    this.#link = link;
    this.#host = host;
  }

  get congested(): boolean {
    return this.#unsent.size > 0;
  }

  /** Whether a closing server owes it nothing more. */
  get isDone(): boolean {
    return (
      this.executions.size === 0 && !this.congested && (!this.#link.traits || this.#lastSeen >= this.#last)
    );
  }

  #tell(kind: number, call: number, count = 0, thrown?: Thrown): void {
    this.#link.tell({ kind, call, count, thrown });
  }

  tellClosing(): void {
    this.#tell(Kind.closing, 0);
  }

  tellLoad(all: number): void {
    const others = all - this.executions.size;
    // A client that does not read would be sent ever more of these.
    if (
      this.watchesLoad &&
      others !== this.#toldLoad &&
      this.#link.offer({ kind: Kind.load, call: 0, count: others })
    )
      this.#toldLoad = others;
  }

  received({ data, info }: Sample): void {
    const isWeft = this.#link.traits !== undefined;
    const id = (this.#lastSeen = isWeft ? info.sequenceNumber : this.#lastSeen + 1);
    if (this.#cancelled.size > 0 && this.#cancelled.delete(id)) return this.#host.changed();
    if (data instanceof Unreadable) {
      this.#tell(Kind.unreadable, id, 0, describeThrown(data.why));
      return this.#host.changed();
    }
    if (this.executions.size >= MAX_CALLS) return this.#refuse(id);
    const execution = new Execution(
      this,
      id,
      data,
      isWeft ? info : identityToAnswer(info),
      info.headers ?? NO_HEADERS,
    );
    if (!isWeft) execution.allowed = Infinity;
    this.executions.set(id, execution);
    if (this.#waiting.size > 0 || this.congested || !this.#host.tryRun(execution)) this.#enqueue(execution);
  }

  #refuse(id: number): void {
    this.#tell(Kind.refused, id);
    if (this.#link.traits || this.#warned) return;
    this.#warned = true;
    this.#host.warn(`holds ${MAX_CALLS} calls of one client, which is the limit. It drops further ones.`);
  }

  #enqueue(execution: Execution): void {
    execution.state = 'waiting';
    this.#waiting.push(execution);
    this.#host.wants(this);
  }

  /** A client that takes no replies has nothing further started. */
  get hasNext(): boolean {
    while (this.#waiting.first?.state === 'over') this.#waiting.shift();
    return this.#waiting.size > 0 && !this.congested;
  }

  next(): Execution | undefined {
    return this.hasNext ? this.#waiting.shift() : undefined;
  }

  reply(data: unknown, options: WriteOptions): void {
    if (this.congested || !this.#link.send(data, options))
      this.#unsent.push([this.#host.copy(data), options]);
  }

  hasRoom(): void {
    for (let next; (next = this.#unsent.first); this.#unsent.shift()) {
      try {
        if (!this.#link.send(...next)) return;
      } catch (thrown) {
        const id = next[1].relatedIdentity?.sequenceNumber ?? 0;
        this.#report(id, 0, thrown);
        this.#cancel(id);
      }
    }
    for (const execution of this.#paused) this.#wake(execution);
    this.#host.wants(this);
    this.#host.changed();
  }

  paused(execution: Execution): void {
    this.#paused.add(execution);
    this.#host.released();
  }

  #wake(execution: Execution): void {
    if (execution.mayGoOn && this.#paused.delete(execution)) this.#enqueue(execution);
  }

  finished(execution: Execution, failure: { thrown: unknown } | undefined): void {
    const { id, streamed } = execution;
    this.executions.delete(id);
    if (failure && !execution.cancelled) this.#report(id, streamed, failure.thrown);
    else if (!execution.replied) this.#tell(Kind.ended, id, streamed);
    this.#host.released();
  }

  #report(id: number, streamed: number, thrown: unknown): void {
    if (this.#link.traits) return this.#tell(Kind.ended, id, streamed, describeThrown(thrown));
    this.#host.warn(
      `leaves a call unanswered, for a plain DDS client cannot be told of an error: ${messageOf(thrown)}`,
    );
  }

  told({ kind, call, count }: Message): void {
    const execution = this.executions.get(call);
    if (kind === Kind.cancel) this.#cancel(call);
    else if (kind === Kind.watch) this.watchesLoad = true;
    else if (kind === Kind.last) this.#last = call;
    else if (kind === Kind.more && execution) {
      execution.allowed += count;
      this.#wake(execution);
    }
    this.#host.changed();
  }

  #cancel(id: number): void {
    const execution = this.executions.get(id);
    if (execution) return this.#abort(execution, this.#cancellation('has given up'));
    // Each stays for as long as its request is on the way, but one whose request never comes would stay for good.
    for (const earlier of this.#cancelled) if (earlier <= this.#lastSeen) this.#cancelled.delete(earlier);
    if (id > this.#lastSeen && this.#cancelled.size < MAX_CALLS) this.#cancelled.add(id);
    this.#tell(Kind.ended, id);
  }

  #cancellation(what: string): DdsError {
    return ddsError('call-cancelled', `The caller of ${this.#host.service} ${what}.`);
  }

  #abort(execution: Execution, reason: DdsError): void {
    execution.cancel(reason);
    if (execution.started) return this.#wake(execution);
    execution.state = 'over';
    this.executions.delete(execution.id);
    this.#tell(Kind.ended, execution.id);
    if (this.#waiting.size > 2 * MAX_CALLS) this.#waiting.extract(({ state }) => state === 'over');
  }

  /** Forgets the calls that have not started. */
  dropWaiting(): void {
    for (const { id } of this.#waiting.extract(({ started }) => !started)) this.executions.delete(id);
  }

  closed(): void {
    this.dropWaiting();
    const reason = this.#host.closedBy ?? this.#cancellation('has gone');
    this.#unsent.extract();
    for (const execution of this.executions.values()) this.#abort(execution, reason);
    // Its streams still need a turn, to end.
    this.#host.wants(this);
    this.#host.gone(this);
  }
}
