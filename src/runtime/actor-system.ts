// The actor runtime. An actor is an object with private state, an address, and a protocol: an interface
// whose methods are the messages that it takes. Each thread has one system, which runs its actors'
// messages one at a time, and has a port to each other thread. Messages from one thread to another
// arrive in the order sent. A message to an actor that has stopped is dropped.
import { receiveMessageOnPort, type MessagePort } from 'node:worker_threads';
import { ddsError, errorData, errorFrom, type ErrorData } from '../core/errors.js';

declare const protocol: unique symbol;

/** `thread/name`. */
export type Address<P> = string & { readonly [protocol]?: P };

export type Arguments<P, K extends keyof P> = P[K] extends (...args: infer A) => unknown ? A : never;
export type Answer<P, K extends keyof P> = P[K] extends (...args: never[]) => infer R ? Awaited<R> : never;

/** How a request ended, in a form that survives structured clone with its DDS code. */
export type Result<T = unknown> = { value: T } | ErrorData;

interface Envelope {
  to: string;
  name: string;
  args: unknown[];
  /** The asker's thread and its number for the request. */
  reply?: [string, number];
}

type Behaviour = Record<string, (...args: unknown[]) => unknown>;

export function addressOf<P>(thread: string, name: string): Address<P> {
  return `${thread}/${name}`;
}

export function unwrap<T>(result: Result<T>): T {
  if ('value' in result) return result.value;
  throw errorFrom(result);
}

export class ActorSystem {
  readonly thread: string;
  readonly #actors = new Map<string, Behaviour>();
  readonly #ports = new Map<string, MessagePort>();
  #mailbox: Envelope[] = [];
  #running = false;
  readonly #asked = new Map<number, (result: Result) => void>();
  #requests = 0;

  constructor(thread: string) {
    this.thread = thread;
    this.spawn(addressOf(thread, 'replies'), {
      reply: (request: number, result: Result): void => {
        this.#asked.get(request)?.(result);
        this.#asked.delete(request);
      },
    });
  }

  connect(thread: string, port: MessagePort): void {
    this.#ports.set(thread, port);
    port.on('message', (envelope: Envelope) => {
      this.#mailbox.push(envelope);
      this.#run();
    });
    port.unref();
  }

  spawn<P>(address: Address<P>, actor: P): void {
    this.#actors.set(address, actor as Behaviour);
  }

  stop(address: string): void {
    this.#actors.delete(address);
  }

  send<P, K extends keyof P & string>(to: Address<P>, name: K, ...args: Arguments<P, K>): void {
    this.#post({ to, name, args });
  }

  /** Sends a message and resolves to what its handler returns. */
  async ask<P, K extends keyof P & string>(
    to: Address<P>,
    name: K,
    ...args: Arguments<P, K>
  ): Promise<Answer<P, K>> {
    return unwrap(await this.#request(to, name, args)) as Answer<P, K>;
  }

  /** A request that came by another way than the ports. It waits behind what its sender has put in them. */
  request(to: string, name: string, args: unknown[]): Promise<Result> {
    this.#collect();
    this.#runSoon();
    return this.#request(to, name, args);
  }

  #request(to: string, name: string, args: unknown[]): Promise<Result> {
    return new Promise((resolve) => {
      this.#asked.set(++this.#requests, resolve);
      this.#post({ to, name, args, reply: [this.thread, this.#requests] });
    });
  }

  /** Handles the messages that wait in the ports now, for a thread that is not returning to its event loop. */
  pump(): void {
    this.#collect();
    this.#run();
  }

  #collect(): void {
    for (const port of this.#ports.values()) {
      for (let next; (next = receiveMessageOnPort(port));) this.#mailbox.push(next.message as Envelope);
    }
  }

  close(): void {
    for (const port of this.#ports.values()) port.close();
  }

  #post(envelope: Envelope): void {
    const thread = envelope.to.slice(0, envelope.to.indexOf('/'));
    if (thread !== this.thread) this.#ports.get(thread)?.postMessage(envelope);
    else if (this.#mailbox.push(envelope) === 1) this.#runSoon();
  }

  /** Not in a microtask: Node 20 aborts if a thread is stopped inside one and then receives a datagram. */
  #runSoon(): void {
    process.nextTick(() => this.#run());
  }

  #run(): void {
    if (this.#running) return;
    this.#running = true;
    try {
      while (this.#mailbox.length > 0) {
        const batch = this.#mailbox;
        this.#mailbox = [];
        for (const envelope of batch) this.#handle(envelope);
      }
    } finally {
      this.#running = false;
    }
  }

  /** A request's failure goes to the asker. Any other is a bug, and ends the thread. */
  #handle({ to, name, args, reply }: Envelope): void {
    const actor = this.#actors.get(to);
    if (!reply) return void actor?.[name](...args);
    const answer = (result: Result): void =>
      this.#post({ to: addressOf(reply[0], 'replies'), name: 'reply', args: [reply[1], result] });
    const fail = (error: unknown): void => answer(errorData(error));
    try {
      if (!actor) throw ddsError('closed', 'The entity is closed.');
      const value = actor[name](...args);
      if (value instanceof Promise) value.then((value) => answer({ value }), fail);
      else answer({ value });
    } catch (error) {
      fail(error);
    }
  }
}
