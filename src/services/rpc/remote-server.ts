// A server as one client sees it: the calls that it has been sent, and what it answers.
import { ddsError } from '../../core/errors.js';
import type { Recent } from '../../core/recent.js';
import { printable } from '../../core/text.js';
import type { Sample, WriteOptions } from '../../index.js';
import { handlerFailed } from '../links/handling.js';
import { Unreadable, type Link, type LinkEvents } from '../links/link.js';
import type { Call, Destination } from './call.js';
import {
  DEFAULT_CONCURRENCY,
  Kind,
  MAX_CALLS,
  STREAM_HEADER,
  STREAM_WINDOW,
  type Message,
} from './service.js';

/** @internal What a remote server needs of its client. */
export interface Caller {
  /** The service in a message. */
  readonly service: string;
  /** The participants of other vendors' servers that may yet answer a call of a link that has closed. */
  readonly owing: Recent<string, true>;
  /** The GUID of the reader of replies. */
  reader(): string;
  succeed(call: Call, reply: unknown): void;
  fail(call: Call, error: unknown): void;
  /** The server may take more, or no longer counts. */
  changed(): void;
  lost(server: RemoteServer, calls: Call[]): void;
}

/** @internal */
export class RemoteServer implements LinkEvents<unknown, Message>, Destination {
  /** By sequence number. A cancelled call stays until its handler has ended, for it keeps the server busy. */
  readonly calls = new Map<number, Call>();
  closing = false;

  readonly #link: Link<unknown, Message>;
  readonly #caller: Caller;
  readonly #concurrency: number;
  /**
   * The reader that requests name, so that a server of Fast DDS or ROS 2 waits for it before it replies. Its reply then
   * has that GUID for the writer's. Each link numbers from 1, so none is named while an earlier link's reply may come.
   */
  readonly #namedReader: string | undefined;
  /** Calls that a plain server has not answered, with those that were given up. */
  #owed = 0;
  /** Calls that have had no reply yet. A stream that waits for its reader takes no place at the server. */
  #unanswered = 0;
  #othersCalls = 0;
  #last = 0;
  #watched = false;

  constructor(link: Link<unknown, Message>, caller: Caller) {
    const concurrency = link.traits?.concurrency;
    this.#link = link;
    this.#caller = caller;
    this.#namedReader = link.traits || caller.owing.has(link.participant) ? undefined : caller.reader();
    this.#concurrency =
      typeof concurrency === 'number' && concurrency >= 1 ? concurrency : DEFAULT_CONCURRENCY;
  }

  /** More calls would only wait there, and here they can still go to whichever server is free first. */
  get takesMore(): boolean {
    return this.#unanswered < this.#concurrency && !this.closing && !this.#link.blocked;
  }

  get load(): number {
    return (this.calls.size + this.#othersCalls) / this.#concurrency;
  }

  watchLoad(): void {
    if (!this.#watched) this.#tell(Kind.watch, 0);
    this.#watched = true;
  }

  #tell(kind: number, call: number, count = 0): void {
    this.#link.tell({ kind, call, count });
  }

  /** `false` means no room. Throws for a request that does not fit its type. */
  send(call: Call): boolean {
    const link = this.#link;
    const { headers } = call;
    const sequenceNumber = link.nextSequenceNumber;
    let options: WriteOptions | undefined = headers && { headers };
    if (this.#namedReader)
      options = { headers, relatedIdentity: { publicationHandle: this.#namedReader, sequenceNumber } };
    if (!link.send(call.request, options)) return false;
    call.destination = this;
    this.calls.set((call.sequenceNumber = this.#last = sequenceNumber), call);
    this.#unanswered++;
    if (this.#namedReader) this.#owed++;
    return true;
  }

  cancel(call: Call): void {
    if (this.#link.traits) this.#tell(Kind.cancel, call.sequenceNumber);
    else this.#forget(call);
  }

  grant(call: Call, count: number): void {
    if (!call.settled) this.#tell(Kind.more, call.sequenceNumber, count);
  }

  #forget(call: Call): void {
    this.calls.delete(call.sequenceNumber);
    call.destination = undefined;
    if (call.received === 0) this.#unanswered--;
    this.#caller.changed();
  }

  received({ data, info: { relatedIdentity, headers } }: Sample): void {
    const guid = relatedIdentity?.publicationHandle;
    // Another vendor's server writes each reply to all clients.
    if (guid !== this.#link.writer && (!guid || guid !== this.#namedReader)) return;
    const call = this.calls.get(relatedIdentity?.sequenceNumber ?? 0);
    if (!call) return;
    const index = headers?.[STREAM_HEADER];
    if (index !== undefined) return this.#streamed(call, data, Number(index));
    this.#forget(call);
    if (this.#namedReader) this.#owed--;
    if (data instanceof Unreadable) return this.#caller.fail(call, this.#unreadable(data));
    if (!call.settled) call.stream?.push(data);
    this.#caller.succeed(call, data);
  }

  #streamed(call: Call, reply: unknown, index: number): void {
    const { service } = this.#caller;
    if (call.settled) return;
    if (call.received++ === 0) {
      this.#unanswered--;
      this.#caller.changed();
    }
    if (!call.stream) return this.#caller.fail(call, this.#streams());
    if (reply instanceof Unreadable) return this.#caller.fail(call, this.#unreadable(reply));
    if (index !== call.received - 1)
      return this.#caller.fail(
        call,
        ddsError('malformed-data', `A reply in a stream of ${service} is missing.`),
      );
    if (call.stream.unread >= 2 * STREAM_WINDOW)
      return this.#caller.fail(
        call,
        ddsError('malformed-data', `A server of ${service} streams more than it may.`),
      );
    call.stream.push(reply);
    if (call.end) this.#ended(call, call.end);
  }

  #unreadable({ why }: Unreadable): Error {
    const text = `A reply of ${this.#caller.service} cannot be read. ${why} Check that both have the same type.`;
    return ddsError('malformed-data', text);
  }

  #streams(): Error {
    return ddsError(
      'several-replies',
      `The handler of ${this.#caller.service} streams its replies. Use stream().`,
    );
  }

  #ended(call: Call, end: Message): void {
    // Replies and control messages travel apart.
    if (call.received < end.count && !call.settled) return void (call.end = end);
    this.#forget(call);
    const caller = this.#caller;
    if (call.settled) return;
    if (end.thrown) caller.fail(call, handlerFailed(caller.service, end.thrown));
    else if (call.stream) caller.succeed(call, undefined);
    else caller.fail(call, this.#streams());
  }

  told(message: Message): void {
    const call = this.calls.get(message.call);
    if (message.kind === Kind.ended && call) this.#ended(call, message);
    else if (message.kind === Kind.load) this.#othersCalls = message.count || 0;
    else if (message.kind === Kind.closing) {
      this.closing = true;
      this.#tell(Kind.last, this.#last);
      this.#caller.changed();
    } else if (message.kind === Kind.refused && call) {
      this.#forget(call);
      const text = `A server of ${this.#caller.service} holds ${MAX_CALLS} calls of this client, which is the limit. End some streams.`;
      this.#caller.fail(call, ddsError('too-many-calls', text));
    } else if (message.kind === Kind.unreadable && call) {
      this.#forget(call);
      const why = printable(message.thrown?.message ?? '');
      const text = `A server of ${this.#caller.service} cannot read the request, and has not run it. ${why} Check that both have the same type.`;
      this.#caller.fail(call, ddsError('malformed-data', text));
    }
  }

  hasRoom(): void {
    this.#caller.changed();
  }

  closed(): void {
    if (this.#owed > 0) this.#caller.owing.set(this.#link.participant, true);
    const calls = [...this.calls.values()];
    this.calls.clear();
    for (const call of calls) call.destination = call.end = undefined;
    this.#caller.lost(
      this,
      calls.filter(({ settled }) => !settled),
    );
  }
}
