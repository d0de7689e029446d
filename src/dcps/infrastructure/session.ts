// A participant's connection to its actors, which all of its handles share.
import type { ParticipantConfig } from '../../actors/config.js';
import {
  addresses,
  type LocalEndpoint,
  type ParticipantHandleProtocol,
  type ParticipantProtocol,
  type DataTransportInfo,
  type TrafficCounters,
} from '../../actors/protocols.js';
import type { ActorSystem, Answer, Arguments } from '../../runtime/actor-system.js';
import { ON_CALLER } from '../../runtime/host.js';
import { launchWorker, Threads, type Launch } from '../../runtime/threads.js';
import { Budget } from '../../ring/budget.js';
import { Notifiers, Notifier, MAIL_INDEX, MAX_ENDPOINT_INDEXES } from '../../ring/notifier.js';
import type { RegionPort } from '../../ring/regions.js';
import { ddsError, type DdsError } from '../../core/errors.js';
import { printable } from '../../core/text.js';
import { checkInteger, checkOptions } from '../../core/checks.js';
import { whyNoSharedMemory } from '../../shm/support.js';
import { removeFilesOf } from '../../shm/sweep.js';
import { publish } from './diagnostics-channels.js';
import { monotonic } from '../../core/clock.js';
import type { LogEntry, Settings } from './participant-options.js';
import { checkDuration } from './waiting.js';
import type { CloseOptions } from './closing.js';
import { hasNoTasks } from './turns.js';

const DEFAULT_LINGER = 3000;
const MAX_OBJECT_ID = 0xffffff;
/** Automatic object ids start here, above those that people choose for static discovery. */
const FIRST_AUTOMATIC_ID = 0x10000;

/** The participant segments of this thread's open participants, which an exit without `close()` must remove. */
const segments = new Set<string>();

function removeSegments(): void {
  for (const name of segments) removeFilesOf(name);
}

export class Session {
  readonly config: ParticipantConfig;
  readonly settings: Settings;
  readonly budget: Budget;
  readonly notifiers = new Notifiers();
  /** These are set by `open`. */
  threads!: Threads;
  notifier!: Notifier;
  participantId = -1;
  maxDatagram = 0;
  whyNoSharedMemory: string | undefined;

  /**
   * By GUID: the last sequence number of each closed writer. Readers that know it from a static list are never told
   * that it has closed, so a writer that is made again goes on from there.
   */
  readonly lastSeqs = new Map<string, number>();

  readonly #shared = new Map<unknown, unknown>();
  readonly #objectIds = new Set<string>();
  #lastObjectId = FIRST_AUTOMATIC_ID;
  readonly #freeEndpointIndexes: number[] = [];
  #lastEndpointIndex = MAIL_INDEX;
  #onFailure: ((error: DdsError) => void) | undefined;
  #keepAlive: NodeJS.Timeout | undefined;
  #referenced = true;
  #holds = 0;
  #forgetTransport: (() => void) | undefined;

  constructor(settings: Settings) {
    this.settings = settings;
    this.config = settings.config;
    this.budget = new Budget(settings.config.budget);
  }

  /** The participant's one object of a class, made when it is first asked for. Its entities share state this way. */
  shared<T>(Class: new (session: Session) => T): T {
    if (!this.#shared.has(Class)) this.#shared.set(Class, new Class(this));
    return this.#shared.get(Class) as T;
  }

  get system(): ActorSystem {
    return this.threads.host.system;
  }

  /** Whether this thread sends and receives the UDP samples, and so must not block. */
  get hasDataPath(): boolean {
    return !this.settings.workers || this.config.dataTransports[0] === ON_CALLER;
  }

  async #launcher(): Promise<Launch> {
    const { workers, transport, config } = this.settings;
    if (workers)
      return this.hasDataPath ? (await import('../../actors/on-caller.js')).launchOnCaller : launchWorker;
    // Loaded only now, for it brings the whole protocol onto this thread.
    const { launchInline, customTransports } = await import('../../actors/inline.js');
    if (transport) customTransports.set(config.prefix, transport);
    this.#forgetTransport = () => customTransports.delete(config.prefix);
    return launchInline;
  }

  async open(
    handle: ParticipantHandleProtocol,
    userData: Uint8Array,
    onFailure: (error: DdsError) => void,
  ): Promise<void> {
    const { config } = this;
    const plain = await this.#launcher();
    const launch = this.settings.security?.launcher(plain) ?? plain;
    const failed = (error: DdsError): void => {
      onFailure(error);
      this.#release();
    };
    const threads = (this.threads = Threads.acquire(launch, config.dataTransports, failed));
    this.#onFailure = failed;
    this.system.spawn(addresses.participantHandle(config.prefix), handle);
    try {
      // This thread loads koffi while the worker starts. It may be unable to do what the worker can.
      const refusal = config.noSharedMemory ?? whyNoSharedMemory();
      const opening = threads.call(addresses.controlRoot, 'open', { ...config, noSharedMemory: refusal });
      const { participantId, notifier, noSharedMemory, maxDatagram } = await opening;
      this.maxDatagram = maxDatagram;
      this.participantId = participantId;
      this.whyNoSharedMemory = noSharedMemory;
      if (!notifier.local && segments.add(notifier.name).size === 1) process.on('exit', removeSegments);
      this.notifiers.add(notifier);
      this.notifiers.own = this.notifier = new Notifier(notifier);
      this.notifier.isIdle = hasNoTasks;
      this.notifier.on(MAIL_INDEX, () => this.system.pump());
      this.notifier.listen();
      const dataTransports: DataTransportInfo[] = [];
      for (const [index, thread] of config.dataTransports.entries()) {
        dataTransports.push(
          await threads.call(addresses.udpRoot(thread), 'open', config, participantId, index, notifier),
        );
        this.notifiers.add(dataTransports[index].notifier);
      }
      await this.call('start', dataTransports, userData);
    } catch (error) {
      await this.close();
      throw error;
    }
    this.#keepAlive = setInterval(() => {}, 2 ** 30);
    publish('weft:open', this, {});
    this.#updateReference();
  }

  call<K extends keyof ParticipantProtocol>(
    name: K,
    ...args: Arguments<ParticipantProtocol, K>
  ): Promise<Answer<ParticipantProtocol, K>> {
    return this.threads.call(addresses.participant(this.config.prefix), name, ...args);
  }

  send<K extends keyof ParticipantProtocol>(name: K, ...args: Arguments<ParticipantProtocol, K>): void {
    this.system.send(addresses.participant(this.config.prefix), name, ...args);
  }

  /** The datagram counters of discovery and of each UDP worker. */
  async traffic(): Promise<{ discovery: TrafficCounters; dataTransports: TrafficCounters[] }> {
    const { prefix } = this.config;
    const dataTransports = this.config.dataTransports.map((thread) =>
      this.threads.call(addresses.dataTransport(prefix, thread), 'counters'),
    );
    const [discovery, ...rest] = await Promise.all([this.call('counters'), ...dataTransports]);
    return { discovery, dataTransports: rest };
  }

  /** Handles what the actors have sent, for a thread that has not been to its event loop. */
  checkMail(): void {
    if (this.#onFailure && this.notifier?.hasMail) this.notifier.answer();
  }

  /** An object id for an entity of this kind: the one asked for, or a new one. */
  claimObjectId(kind: string, wanted?: number): number {
    let id = wanted === undefined ? 0 : checkInteger('objectId', wanted, 1, MAX_OBJECT_ID);
    if (this.#objectIds.has(kind + id)) {
      throw ddsError('already-exists', `Another ${kind} has the objectId ${id}. Choose a different one.`);
    }
    while (id === 0 || this.#objectIds.has(kind + id)) {
      id = this.#lastObjectId =
        this.#lastObjectId < MAX_OBJECT_ID ? this.#lastObjectId + 1 : FIRST_AUTOMATIC_ID;
    }
    this.#objectIds.add(kind + id);
    return id;
  }

  freeObjectId(kind: string, id: number): void {
    this.#objectIds.delete(kind + id);
  }

  claimEndpointIndex(): number {
    if (this.#freeEndpointIndexes.length > 0) return this.#freeEndpointIndexes.pop() as number;
    if (this.#lastEndpointIndex < MAX_ENDPOINT_INDEXES - 1) return ++this.#lastEndpointIndex;
    throw ddsError(
      'too-many-entities',
      `A participant has at most ${MAX_ENDPOINT_INDEXES - 1} writers and readers. Close some, or use another participant.`,
    );
  }

  /** Endpoints take turns among the data transports. */
  dataTransportOf(endpointIndex: number): Pick<LocalEndpoint, 'dataTransport' | 'thread'> {
    const dataTransport = (endpointIndex - 1) % this.config.dataTransports.length;
    return { dataTransport, thread: this.config.dataTransports[dataTransport] };
  }

  regionsOf({ thread }: Pick<LocalEndpoint, 'thread'>): RegionPort {
    return this.threads.host.regions(thread);
  }

  freeEndpointIndex(endpointIndex: number): void {
    this.notifier?.on(endpointIndex, undefined);
    this.#freeEndpointIndexes.push(endpointIndex);
  }

  /** When a `close()` that starts now stops waiting for readers. */
  deadlineOf(options: CloseOptions): number {
    checkOptions('close()', options, ['timeout']);
    return monotonic() + checkDuration('timeout', options.timeout, DEFAULT_LINGER);
  }

  setReferenced(referenced: boolean): void {
    this.#referenced = referenced;
    this.#updateReference();
  }

  /** Keeps the process alive, even if the participant is unref'd, until the result is called. */
  hold(): () => void {
    this.#holds++;
    this.#updateReference();
    return () => {
      this.#holds--;
      this.#updateReference();
    };
  }

  #updateReference(): void {
    if (this.#referenced || this.#holds > 0) this.#keepAlive?.ref();
    else this.#keepAlive?.unref();
  }

  log(level: LogEntry['level'], text: string, cause?: unknown): void {
    const message = printable(text);
    publish('weft:warning', this, { level, message });
    try {
      if (this.settings.log) return this.settings.log({ level, message });
    } catch {
      // A sink that throws must not lose the entry.
    }
    process.emitWarning(message, {
      type: 'WeftWarning',
      detail: cause instanceof Error ? cause.stack : undefined,
    });
  }

  async close(): Promise<void> {
    if (!this.#onFailure) return;
    const { prefix } = this.config;
    // A call fails if its actor never started or its worker died, and then there is nothing to close.
    await this.call('close').catch(() => {});
    for (const thread of this.config.dataTransports) {
      await this.threads.call(addresses.dataTransport(prefix, thread), 'close').catch(() => {});
    }
    this.#release();
  }

  #release(): void {
    if (!this.#onFailure) return;
    this.threads.release(this.#onFailure);
    this.#onFailure = undefined;
    if (this.#keepAlive) publish('weft:close', this, {});
    clearInterval(this.#keepAlive);
    this.system.stop(addresses.participantHandle(this.config.prefix));
    this.#forgetTransport?.();
    this.notifiers.close();
    this.notifier?.close();
    if (!segments.delete(this.notifier?.name)) return;
    removeFilesOf(this.notifier.name);
    if (segments.size === 0) process.off('exit', removeSegments);
  }
}
