// The workers of one application thread, as its handles see them.
//
// All participants of a thread share one control worker and its UDP workers. They end soon after the
// last participant closes. None of them keeps the process alive; only a call in flight does.
import { MessageChannel, Worker, type MessagePort } from 'node:worker_threads';
import { transfer, wrap, type Remote } from 'comlink';
import { ddsError, messageOf, type DdsError } from '../core/errors.js';
import { loaderUrl, scriptReferences, scriptUrl } from '../core/location.js';
import { needsBell } from './bell.js';
import { guardExit, newHalted } from './exit-guard.js';
import { APP_THREAD, CONTROL_THREAD, Host, COLOCATED, SUPERVISOR, type Connection } from './host.js';
import { inheritance, requirePermission } from './inheritance.js';
import { unwrap, type Address, type Answer, type Arguments, type Result } from './actor-system.js';
import { endpointOf, type WorkerApi } from './serve.js';

/** How long idle workers wait for another participant. */
const LINGER = 1000;

/** Starts an actor system behind a port, and returns how to stop it. */
export type Launch = (
  thread: string,
  port: MessagePort,
  onDeath: (cause: unknown) => void,
  isSecure?: boolean,
) => () => void;

export const launchWorker: Launch = (thread, port, onDeath, isSecure) => {
  requirePermission('worker', 'A participant', ', or give it the option workers: false');
  const control = thread === CONTROL_THREAD;
  const script = scriptUrl(isSecure ? 'secure' : control ? 'control' : 'udp');
  // Node's own switch for code caches.
  const entry = (process.env.NODE_DISABLE_COMPILE_CACHE ? undefined : loaderUrl(script)) ?? script;
  const halted = newHalted();
  const worker = new Worker(entry, {
    name: `weft ${thread}`,
    workerData: { thread, port, halted, script: script.href, weftScripts: scriptReferences() },
    transferList: [port],
    ...inheritance(),
    // The control worker makes little garbage, and V8 would grow its young generation for its start alone.
    resourceLimits: { maxYoungGenerationSizeMb: control ? 3 : 8 },
  });
  worker.on('error', onDeath).on('exit', (code) => onDeath(`it exited with code ${code}`));
  worker.unref();
  return guardExit(worker, halted);
};

export class Threads {
  static readonly #current = new Map<Launch, Threads>();

  readonly host = new Host(APP_THREAD);
  readonly #launch: Launch;
  readonly #workers = new Map<string, { api: Remote<WorkerApi>; port: MessagePort; stop: () => void }>();
  readonly #users = new Set<(error: DdsError) => void>();
  readonly #calls = new Set<(error: DdsError) => void>();
  readonly #keepAlive = setInterval(() => {}, 2 ** 30).unref();
  #idle: NodeJS.Timeout | undefined;
  #failure: DdsError | undefined;

  private constructor(launch: Launch) {
    this.#launch = launch;
    this.host.system.spawn(SUPERVISOR, { dying: (thread, cause) => this.#end(cause, thread) });
  }

  /** The thread's workers, started as needed. `onFailure` is told if one dies, and identifies the user. */
  static acquire(
    launch: Launch,
    dataTransports: readonly string[],
    onFailure: (error: DdsError) => void,
  ): Threads {
    const threads = Threads.#current.get(launch) ?? new Threads(launch);
    Threads.#current.set(launch, threads);
    clearTimeout(threads.#idle);
    threads.#users.add(onFailure);
    try {
      for (const thread of [CONTROL_THREAD, ...dataTransports]) threads.#start(thread);
    } catch (error) {
      threads.release(onFailure);
      throw error;
    }
    return threads;
  }

  /** Starts the control worker, which takes longer than all else that a first participant needs. */
  static prepare(): void {
    const user = (): void => {};
    Threads.acquire(launchWorker, [], user).release(user);
  }

  release(onFailure: (error: DdsError) => void): void {
    if (!this.#users.delete(onFailure) || this.#users.size > 0) return;
    this.#idle = setTimeout(() => this.#end('it was idle'), LINGER).unref();
  }

  /** Ends the workers that no participant uses, now. */
  static endIdle(): void {
    for (const threads of Threads.#current.values())
      if (threads.#users.size === 0) threads.#end('it was idle');
  }

  #start(thread: string): void {
    if (this.#workers.has(thread)) return;
    const { port1, port2 } = new MessageChannel();
    const landlord = thread === COLOCATED ? this.#workers.get(CONTROL_THREAD) : undefined;
    void landlord?.api.colocate(transfer(port2, [port2]));
    const stop = landlord ? () => {} : this.#launch(thread, port2, (cause) => this.#end(cause, thread));
    this.#workers.set(thread, { api: wrap<WorkerApi>(endpointOf(port1)), port: port1, stop });
    port1.unref();
    this.#join(APP_THREAD, thread, thread !== CONTROL_THREAD);
    if (thread !== CONTROL_THREAD) this.#join(CONTROL_THREAD, thread, false);
  }

  #join(first: string, second: string, withRegions: boolean): void {
    const messages = new MessageChannel();
    const regions = withRegions ? new MessageChannel() : undefined;
    const bell = needsBell ? new MessageChannel() : undefined;
    const give = (thread: string, other: string, connection: Connection): void => {
      if (thread === APP_THREAD) return this.host.connect(other, connection);
      const ports = Object.values(connection).filter(Boolean) as MessagePort[];
      void this.#workers.get(thread)?.api.connect(other, transfer(connection, ports));
    };
    give(first, second, { messages: messages.port1, regions: regions?.port1, bell: bell?.port1 });
    give(second, first, { messages: messages.port2, regions: regions?.port2, bell: bell?.port2 });
  }

  /** Calls an actor in a worker. Fails, rather than hangs, if a worker dies. */
  async call<P, K extends keyof P & string>(
    to: Address<P>,
    name: K,
    ...args: Arguments<P, K>
  ): Promise<Answer<P, K>> {
    const worker = this.#workers.get(to.slice(0, to.indexOf('/')));
    if (this.#failure || !worker) throw this.#failure;
    let abort!: (error: DdsError) => void;
    try {
      const result = await new Promise<Result>((resolve, reject) => {
        this.#calls.add((abort = reject));
        this.#keepAlive.ref();
        worker.api.request(to, name, args).then(resolve, reject);
      });
      return unwrap(result) as Answer<P, K>;
    } finally {
      this.#calls.delete(abort);
      if (this.#calls.size === 0) this.#keepAlive.unref();
    }
  }

  #end(cause: unknown, thread = CONTROL_THREAD): void {
    if (this.#failure) return;
    const failure = (this.#failure = ddsError(
      'thread-ended',
      `Weft's ${thread} worker ended (${messageOf(cause)}), and its participants with it. Create them again.`,
      { cause },
    ));
    Threads.#current.delete(this.#launch);
    clearInterval(this.#keepAlive);
    clearTimeout(this.#idle);
    for (const fail of [...this.#users, ...this.#calls]) fail(failure);
    for (const { port, stop } of this.#workers.values()) {
      stop();
      port.close();
    }
    this.host.close();
  }
}
