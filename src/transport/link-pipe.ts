// Carries the datagrams of one channel between the thread of a user's link and the actor that has the channel.
//
// It is a BroadcastChannel with two ends, which both find by name, so no port has to be passed along. A port's
// queue has no bound, so the ends count what is in it, in shared memory.
import { BroadcastChannel, receiveMessageOnPort, type MessagePort } from 'node:worker_threads';
import type { SocketCounters } from './network.js';

/** What the threads share of one link. Plain data, which can be posted to a worker. */
export interface LinkHandle {
  /** Unique in the process. */
  readonly id: string;
  /** One block for each channel, from channel 1. Each has room for the words of `Word`. */
  readonly memory: readonly SharedArrayBuffer[];
}

const Word = {
  /** 1 while that end is open. */
  open: { actor: 0, link: 1 },
  /** The cost of what waits for that end. */
  queued: { actor: 2, link: 3 },
  counters: { sendErrors: 4, refused: 5, overflowed: 6, rejected: 7 },
} as const;

type End = 'actor' | 'link';

/** A datagram, and the link address and channel that it goes to or comes from. */
type Take = (datagram: Uint8Array, address: number, channel: number) => void;
type Message = [...Parameters<Take>, cost: number];

export class LinkPipe {
  readonly #port: BroadcastChannel;
  readonly #words: Uint32Array;
  readonly #end: End;
  readonly #other: End;
  readonly #take: Take;

  constructor(link: LinkHandle, channel: number, end: End, take: Take) {
    this.#words = new Uint32Array(link.memory[channel - 1]);
    this.#end = end;
    this.#other = end === 'actor' ? 'link' : 'actor';
    this.#take = take;
    this.#port = new BroadcastChannel(`weft ${link.id} ${channel}`).unref();
    this.#port.onmessage = (event) => this.#receive(event.data as Message);
    Atomics.store(this.#words, Word.open[end], 1);
  }

  /** For a link whose thread has ended without closing its pipes. */
  static abandon(link: LinkHandle): void {
    for (const memory of link.memory) Atomics.store(new Uint32Array(memory), Word.open.link, 0);
  }

  /** The counters of the link's side, which only its thread may change. */
  linkCounters(): SocketCounters {
    const counters = {} as SocketCounters;
    for (const [name, word] of Object.entries(Word.counters)) {
      Object.defineProperty(counters, name, {
        enumerable: true,
        get: () => Atomics.load(this.#words, word),
        set: (value: number) => Atomics.store(this.#words, word, value),
      });
    }
    return counters;
  }

  get isConnected(): boolean {
    return Atomics.load(this.#words, Word.open[this.#other]) === 1;
  }

  /** Copies the datagram to the other end. Returns false instead if what waits there costs `limit` already. */
  post(datagram: Uint8Array, address: number, channel: number, cost: number, limit: number): boolean {
    const queued = Word.queued[this.#other];
    if (Atomics.load(this.#words, queued) >= limit) return false;
    Atomics.add(this.#words, queued, cost);
    // A view would be cloned with all of its buffer.
    this.#port.postMessage([new Uint8Array(datagram), address, channel, cost] satisfies Message);
    return true;
  }

  #receive([datagram, address, channel, cost]: Message): void {
    Atomics.sub(this.#words, Word.queued[this.#end], cost);
    this.#take(datagram, address, channel);
  }

  /** Takes one datagram, if one waits, without the event loop. */
  readonly poll = (): boolean => {
    if (Atomics.load(this.#words, Word.queued[this.#end]) === 0) return false;
    if (Atomics.load(this.#words, Word.open[this.#end]) === 0) return false;
    // Node takes a BroadcastChannel here, though its types do not say so.
    const next = receiveMessageOnPort(this.#port as unknown as MessagePort);
    if (next) this.#receive(next.message as Message);
    return next !== undefined;
  };

  /** Takes what waits now, and not what is posted meanwhile, so that it ends. */
  drain(): void {
    let left = Atomics.load(this.#words, Word.queued[this.#end]);
    while (left > 0) {
      const next = receiveMessageOnPort(this.#port as unknown as MessagePort)?.message as Message | undefined;
      if (!next) return;
      left -= next[3];
      this.#receive(next);
    }
  }

  close(): void {
    Atomics.store(this.#words, Word.open[this.#end], 0);
    this.#port.close();
  }
}
