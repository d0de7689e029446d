// The participant factory (DDS 1.4, 2.2.2.2.2). Each thread has its own.
import { Threads } from '../../runtime/threads.js';
import { ddsError, messageOf } from '../../core/errors.js';
import { didYouMean, quote } from '../../core/text.js';
import { checkObject, checkText, refuse } from '../../core/checks.js';
import type { DiscoveryOptions } from '../../discovery/options.js';
import type { ParticipantQos, ResolvedQos } from '../../qos/policies.js';
import { defaultQos, resolveQos } from '../../qos/resolve.js';
import type { Transport } from '../../transport/link.js';
import {
  checkOptionNames,
  resolveSettings,
  type ParticipantOptions,
} from '../infrastructure/participant-options.js';
import { Participant } from './participant.js';
import { QosDefaults } from '../infrastructure/qos-defaults.js';

/** A way to find peers, which participants choose by its registered name. */
export interface DiscoveryPlugin {
  options?: DiscoveryOptions;
  /** Runs when a participant is enabled, and may call its `assertRemoteParticipant` from then on. */
  start?(participant: Participant): void | Promise<void>;
  stop?(participant: Participant): void | Promise<void>;
}

/** Things of one kind by name. One that a participant uses cannot be unregistered. */
export class Registry<T> {
  readonly #what: string;
  readonly #check: (item: T) => void;
  readonly #items = new Map<string, { item: T; users: Set<Participant> }>();

  /** @internal */
  constructor(what: string, check: (item: T) => void) {
    this.#what = what;
    this.#check = check;
  }

  get names(): string[] {
    return [...this.#items.keys()];
  }

  register(name: string, item: T): void {
    checkText(`The name of a ${this.#what}`, name, 1, 256);
    this.#check(item);
    if (this.#items.has(name)) {
      throw ddsError(
        'already-exists',
        `A ${this.#what} is registered as ${quote(name)} already. Unregister it first.`,
      );
    }
    this.#items.set(name, { item, users: new Set() });
  }

  unregister(name: string): void {
    if (this.entry(name).users.size > 0) {
      throw ddsError('in-use', `The ${this.#what} ${quote(name)} is in use. Close its participants first.`);
    }
    this.#items.delete(name);
  }

  lookup(name: string): T | undefined {
    return this.#items.get(name)?.item;
  }

  /** @internal */
  entry(name: string): { item: T; users: Set<Participant> } {
    const entry = this.#items.get(name);
    if (entry) return entry;
    const hint = didYouMean(String(name), this.names) || ' Register it with the participant factory.';
    throw ddsError('unknown-name', `No ${this.#what} is registered as ${quote(String(name))}.${hint}`);
  }
}

export class ParticipantFactory {
  static #instance: ParticipantFactory | undefined;

  /** The factory of this thread. */
  static get instance(): ParticipantFactory {
    return (ParticipantFactory.#instance ??= new ParticipantFactory());
  }

  /** Ends idle workers, and forgets the factory's defaults and registries. All participants must be closed. */
  static finalize(): void {
    const open = ParticipantFactory.#instance?.participants.length ?? 0;
    if (open > 0) throw ddsError('in-use', `The factory has ${open} open participants. Close them first.`);
    Threads.endIdle();
    ParticipantFactory.#instance = undefined;
  }

  /** Functions that make a transport for each participant that names them in its `transport` option. */
  readonly transports = new Registry<() => Transport>('transport', (make) => {
    if (typeof make !== 'function')
      refuse('A registered transport', make, 'a function that returns a Transport');
  });

  /** What the `discovery` option can name. `'dynamic'` and `'static'` (static endpoints) are there from the start. */
  readonly discoveryPlugins = new Registry<DiscoveryPlugin>('discovery plug-in', (plugin) => {
    if (typeof plugin !== 'object' || plugin === null) refuse('A discovery plug-in', plugin, 'an object');
  });

  readonly #participants = new Set<Participant>();
  #qos: Pick<ResolvedQos<'participant'>, 'entityFactory'> = {
    entityFactory: defaultQos('participant').entityFactory,
  };
  readonly #defaults = new QosDefaults('participant');

  private constructor() {
    this.discoveryPlugins.register('dynamic', {});
    this.discoveryPlugins.register('static', { options: { endpoints: 'static' } });
  }

  get participants(): Participant[] {
    return [...this.#participants];
  }

  get qos(): Pick<ResolvedQos<'participant'>, 'entityFactory'> {
    return this.#qos;
  }

  /** `entityFactory` says whether new participants are enabled at once. */
  setQos(qos: Pick<ParticipantQos, 'entityFactory'>): void {
    checkObject("The factory's QoS", qos, ['entityFactory']);
    const { entityFactory } = resolveQos('participant', { ...defaultQos('participant'), ...this.#qos }, qos);
    this.#qos = Object.freeze({ entityFactory });
  }

  get defaultParticipantQos(): ResolvedQos<'participant'> {
    return this.#defaults.resolve({ profiles: undefined });
  }

  /** Applies to participants that are created later. Without an argument, it restores the specification's defaults. */
  setDefaultParticipantQos(qos?: ParticipantQos): void {
    this.#defaults.set(qos);
  }

  async createParticipant(options: ParticipantOptions = {}): Promise<Participant> {
    checkOptionNames(options);
    const { discovery, transport, profile } = options;
    const security = options.security === undefined ? process.env.WEFT_SECURITY || false : options.security;
    const needsWorkers = options.workers !== false && transport === undefined && security === false;
    if (needsWorkers && this.#qos.entityFactory.autoenableCreatedEntities) Threads.prepare();
    const plugin = typeof discovery === 'string' ? this.discoveryPlugins.entry(discovery) : undefined;
    const maker = typeof transport === 'string' ? this.transports.entry(transport) : undefined;
    let settings = resolveSettings({
      ...options,
      discovery: typeof discovery === 'string' ? plugin?.item.options : discovery,
      transport: typeof transport === 'string' ? maker?.item() : transport,
    });
    if (security !== false) {
      const { secure } = await import('./secure-settings.js');
      settings = await secure(
        settings,
        options,
        options.security === undefined ? 'WEFT_SECURITY' : 'security',
        security,
      );
    }
    const { prefix } = settings.config;
    if (this.participants.some((other) => other.guidPrefix === prefix)) {
      throw ddsError(
        'already-exists',
        `Another participant has the GUID prefix ${prefix}. Change wireProtocol.instanceId.`,
      );
    }
    const participant = new Participant(
      settings,
      this.#defaults.resolve(settings, { profile, qos: options.qos }),
    );
    const lists = [this.#participants, plugin?.users, maker?.users];
    for (const list of lists) list?.add(participant);
    let started: Promise<void> | undefined;
    participant.hooks = {
      started: () => (started ??= (async () => plugin?.item.start?.(participant))()),
      stopped: async () => {
        for (const list of lists) list?.delete(participant);
        try {
          if (started) await plugin?.item.stop?.(participant);
        } catch (error) {
          participant.session.log(
            'error',
            `The discovery plug-in threw while stopping: ${messageOf(error)}`,
            error,
          );
        }
      },
    };
    try {
      if (this.#qos.entityFactory.autoenableCreatedEntities) await participant.enable();
      return participant;
    } catch (error) {
      await participant.close();
      throw error;
    }
  }

  /** An open participant of that domain. */
  lookupParticipant(domainId: number): Participant | undefined {
    return this.participants.find((participant) => participant.domainId === domainId && !participant.failure);
  }

  /** Like `participant.close()`, but refused while it has topics, publishers or subscribers. */
  async deleteParticipant(participant: Participant): Promise<void> {
    if (!(participant instanceof Participant))
      refuse('The participant to delete', participant, 'a participant');
    if (participant.closed) throw participant.failure;
    participant.checkEmpty();
    await participant.close();
  }
}

/** Joins a domain. It is the short way to `ParticipantFactory.instance.createParticipant`. */
export function createParticipant(options?: ParticipantOptions): Promise<Participant> {
  return ParticipantFactory.instance.createParticipant(options);
}
