// One participant's place in one UDP worker: its user-data sockets, its RTPS engine and its notifier.
import { performance } from 'node:perf_hooks';
import { setImmediate as turn } from 'node:timers/promises';
import { nanoid } from 'nanoid';
import { Budget } from '../../ring/budget.js';
import { Notifiers, Notifier, NOTIFIER_BYTES, type NotifierHandle } from '../../ring/notifier.js';
import type { ChannelHandle } from '../../ring/layout.js';
import type { RegionPort } from '../../ring/regions.js';
import { ANSWER_EVERY, LARGE_DATAGRAM, MAX_BURST } from '../../ring/waiting-policy.js';
import { after, monotonic } from '../../core/clock.js';
import { Runs } from '../../discovery/runs.js';
import { isAtHand } from '../../os/ffi.js';
import { Engine } from '../../rtps/engine.js';
import type { GuidPrefix } from '../../rtps/messages/guid.js';
import type { Locator } from '../../rtps/messages/locator.js';
import type { KeyUpdate } from '../../security/crypto/key-table.js';
import { sendTrain, type Sockets } from '../../transport/network.js';
import { protocolShares, type ParticipantConfig } from '../config.js';
import { AdaptivePolling } from './adaptive-polling.js';
import { isWorker } from '../../runtime/exit-guard.js';
import { APP_THREAD, ON_CALLER, type Host } from '../../runtime/host.js';
import { networkOf } from '../networks.js';
import { Pacer } from '../../runtime/pacer.js';
import {
  addresses,
  type LocalEndpoint,
  type DataTransportInfo,
  type DataTransportProtocol,
  type TrafficCounters,
  type UdpRoot,
} from '../protocols.js';
import { ReaderActor } from './reader-actor.js';
import type { DataContext } from './data-context.js';
import { WriterActor } from './writer-actor.js';

/** How often, at most, the discovery actor hears which peers have sent user data. */
const HEARD_PERIOD = 100;
/** Peers noted in one such period. Datagrams can claim any number of senders. */
const MAX_HEARD = 4096;
/** What the event loop reads of a socket in one turn. Fewer mean that it was empty. */
const DATAGRAMS_PER_TURN = 32;
/** Other writers may keep the socket from ever being empty. So it gets these milliseconds, or a full buffer's turns. */
const MAX_CATCHING_UP = 2000;
/** The least that a datagram takes of a socket's buffer, beyond its bytes. */
const DATAGRAM_OVERHEAD = 256;

class DataTransport implements DataTransportProtocol, DataContext {
  readonly engine: Engine;
  readonly pacer: Pacer;
  readonly notifier: Notifier;
  readonly notifiers = new Notifiers();
  readonly regions: RegionPort;
  readonly budget: Budget;
  readonly sendBudget: Budget;
  readonly restartWatchers = new Set<(prefix: GuidPrefix) => void>();
  polling: AdaptivePolling | undefined;

  readonly #notifierHandle: NotifierHandle = { name: nanoid(), local: new SharedArrayBuffer(NOTIFIER_BYTES) };
  readonly #network: ReturnType<typeof networkOf>;
  readonly #isOnCaller: boolean;
  #sockets!: Sockets;
  #poll: Sockets['poll'];
  #polling = false;
  #receivedAtRun = -1;
  readonly #heard = new Set<GuidPrefix>();

  constructor(
    readonly host: Host,
    readonly config: ParticipantConfig,
    readonly index: number,
    readonly applicationNotifier: NotifierHandle,
  ) {
    this.#isOnCaller = host.system.thread === ON_CALLER;
    this.regions = host.regions(APP_THREAD);
    this.budget = new Budget(config.budget);
    this.notifier = new Notifier(this.#notifierHandle);
    this.notifiers.add(applicationNotifier).prepare();
    this.#network = networkOf(config, host.system, index + 1);
    const { limits, unacknowledged } = protocolShares(config);
    this.sendBudget = Budget.of(unacknowledged);
    const runs = config.discovery.participants === 'static' ? new Runs() : undefined;
    this.engine = new Engine({
      prefix: config.prefix,
      vendorId: config.vendorId,
      checksum: config.checksum,
      limits,
      send: (datagram, to, priority) => this.#sockets.send(datagram, to, priority),
      sendTrain: (train, to, priority) => sendTrain(this.#sockets, train, to, priority),
      receiveBuffer: () => this.#sockets.receiveBuffer,
      onHeard: (prefix) => this.#noteHeard(prefix),
      preamble: runs?.preamble,
      onVendorSubmessage: (id, body, from) => {
        if (runs?.isRestart(id, body, from)) this.restartWatchers.forEach((watch) => watch(from));
      },
    });
    this.pacer = new Pacer((now) => this.engine.flush(now), config.timerResolution);
  }

  async open(participantId: number): Promise<DataTransportInfo> {
    // With `workers: false` this is the application's thread too, but that must neither load koffi nor poll.
    const isDirect = this.#isOnCaller ? isAtHand() : isWorker();
    try {
      this.#sockets = await this.#network.openData(participantId, this.index, this.#receive, isDirect);
    } catch (error) {
      this.#network.close();
      throw error;
    }
    this.#poll = this.#sockets.poll;
    if (this.#poll) this.polling = new AdaptivePolling(() => this.#work(), this.#isOnCaller);
    const { system } = this.host;
    const { prefix } = this.config;
    this.#network.watch(() =>
      system.send(addresses.participant(prefix), 'dataTransportMoved', this.index, this.#info()),
    );
    this.notifier.listen();
    system.spawn(addresses.dataTransport(prefix, system.thread), this);
    return this.#info();
  }

  readonly #receive = (datagram: Uint8Array, source: Locator, stride?: number): void => {
    if (stride === undefined) this.engine.receive(datagram, source, monotonic());
    else this.engine.receiveJoined(datagram, stride, source, monotonic());
    this.pacer.soon();
    if (this.#polling) return;
    // The second datagram of a turn, or a large one, is likely to have more behind it.
    if (this.#poll && (datagram.length > LARGE_DATAGRAM || this.#inBurst())) this.#readBurst(this.#poll);
  };

  #inBurst(): boolean {
    const { runs } = this.pacer;
    const again = runs === this.#receivedAtRun;
    this.#receivedAtRun = runs;
    return again;
  }

  #readBurst(poll: () => boolean): void {
    this.#polling = true;
    for (let left = MAX_BURST, more = true; more && left > 0; left -= ANSWER_EVERY) {
      this.notifiers.hold();
      for (let count = 0; count < ANSWER_EVERY && (more = poll()); count++);
      this.notifiers.release();
      // Acknowledgments, and whatever the application has written, need not wait for the event loop.
      this.notifier.answer();
      this.pacer.now();
    }
    this.#polling = false;
  }

  #work(): boolean {
    if (this.notifier.answer()) return true;
    this.#polling = true;
    const found = (this.#poll as () => boolean)();
    this.#polling = false;
    // On the caller's thread the reply comes first, and takes the acknowledgment along.
    if (found && !this.#isOnCaller) this.pacer.now();
    return found;
  }

  async caughtUp(): Promise<void> {
    const { counters } = this.engine;
    const deadline = performance.now() + MAX_CATCHING_UP;
    const read = (): number => counters.bytesReceived + DATAGRAM_OVERHEAD * counters.datagramsReceived;
    // Linux grants twice the size that is asked for.
    const full = read() + 2 * this.config.network.receiveBufferSize;
    // This turn of the event loop may have polled the sockets before the caller's message came.
    await turn();
    while (performance.now() < deadline || read() < full) {
      const before = counters.datagramsReceived;
      await turn();
      if (counters.datagramsReceived - before < DATAGRAMS_PER_TURN) return;
    }
  }

  #info(): DataTransportInfo {
    return {
      notifier: this.#notifierHandle,
      unicast: this.#sockets.unicast(),
      multicast: this.#sockets.multicast(),
    };
  }

  #noteHeard(prefix: GuidPrefix): void {
    if (this.#heard.size === 0) {
      after(HEARD_PERIOD, () => {
        this.host.system.send(addresses.discovery(this.config.prefix), 'heard', [...this.#heard]);
        this.#heard.clear();
      });
    }
    if (this.#heard.size < MAX_HEARD) this.#heard.add(prefix);
  }

  updateKeys(update: KeyUpdate): void {
    const remove = this.#network.updateKeys?.(update);
    // A writer's last samples may still lie unread in the socket.
    if (remove) void this.caughtUp().then(remove);
  }

  startWriter(writer: LocalEndpoint): void {
    this.host.system.spawn(addresses.writer(writer), new WriterActor(this, writer));
  }

  startReader(reader: LocalEndpoint, inbox: ChannelHandle): void {
    this.host.system.spawn(addresses.reader(reader), new ReaderActor(this, reader, inbox));
  }

  counters(): TrafficCounters {
    return { ...this.engine.counters, ...this.#sockets.counters };
  }

  async close(): Promise<void> {
    this.host.system.stop(addresses.dataTransport(this.config.prefix, this.host.system.thread));
    this.pacer.now();
    this.pacer.close();
    this.polling?.stop();
    this.notifier.close();
    this.notifiers.close();
    this.#network.close();
    await this.#sockets.close();
  }
}

/** The first actor of a UDP worker. */
export function udpRoot(host: Host): UdpRoot {
  return {
    open: (config, participantId, index, notifier) =>
      new DataTransport(host, config, index, notifier).open(participantId),
  };
}
