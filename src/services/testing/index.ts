// `weft-dds/testing`: a domain for one test.
//
// A random domain tag is what keeps it apart. Participants with different tags ignore each other, so nothing has to be
// claimed, agreed between processes, or given back after a crash. The domain id only spreads tests over the ports.
import { randomInt, randomUUID } from 'node:crypto';
import { checkOptions, refuse } from '../../core/checks.js';
import { ddsError } from '../../core/errors.js';
import {
  createParticipant,
  domainsInUse,
  type DiscoveryOptions,
  type Participant,
  type ParticipantOptions,
} from '../../index.js';

/** The options of a participant, but for those that would lead out of the domain. */
export interface TestParticipantOptions extends Omit<ParticipantOptions, 'domainId' | 'scope' | 'discovery'> {
  discovery?: Omit<DiscoveryOptions, 'domainTag'>;
}

/** Defaults for all participants of the domain. */
export interface TestDomainOptions extends TestParticipantOptions {
  /** Decides only the ports. Default: one that is free on this host. */
  domainId?: number;
}

/** Domain 0 is left to people. Beyond this one, the system hands the ports out at random. */
const LAST_DOMAIN = 100;

function checkStaysIn(options: ParticipantOptions): void {
  const { discovery = {}, scope, domainId } = options;
  if (typeof discovery !== 'object' || discovery === null)
    refuse('discovery', discovery, 'an object, in a test domain');
  for (const [name, value] of Object.entries({ domainId, scope, 'discovery.domainTag': discovery.domainTag }))
    if (value !== undefined) refuse(name, value, 'left out, since the test domain sets it');
}

const namesOf = (options: unknown): string[] => Object.keys(Object(options));

/** A domain on this host whose participants see only each other. */
class TestDomain implements AsyncDisposable {
  readonly domainId: number;
  readonly #tag = `weft-test-${randomUUID()}`;
  readonly #defaults: TestParticipantOptions;
  readonly #made: Promise<Participant | undefined>[] = [];
  #closing: Promise<void> | undefined;

  /** @internal */
  constructor(domainId: number, defaults: TestParticipantOptions) {
    this.domainId = domainId;
    this.#defaults = defaults;
  }

  /** What `createParticipant` needs to join the domain, as plain data: for a child process, or the code under test. */
  get options(): { domainId: number; scope: 'host'; discovery: { domainTag: string } } {
    return { domainId: this.domainId, scope: 'host', discovery: { domainTag: this.#tag } };
  }

  /** Makes a participant that closes with the domain. */
  async createParticipant(options: TestParticipantOptions = {}): Promise<Participant> {
    if (this.#closing) throw ddsError('closed', 'The test domain is closed.');
    checkOptions('A participant', options, namesOf(options));
    checkStaysIn(options);
    const discovery = { ...this.#defaults.discovery, ...options.discovery, domainTag: this.#tag };
    const making = createParticipant({ ...this.#defaults, ...options, ...this.options, discovery });
    this.#made.push(making.catch(() => undefined));
    return making;
  }

  /** Closes its participants, also those that are still starting, without waiting for acknowledgments. */
  close(): Promise<void> {
    const closeOne = async (making: Promise<Participant | undefined>): Promise<unknown> =>
      (await making)?.close({ timeout: 0 });
    return (this.#closing ??= Promise.allSettled(this.#made.map(closeOne)).then((results) => {
      for (const result of results) if (result.status === 'rejected') throw result.reason;
    }));
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}

export type { TestDomain };

async function freeDomain(): Promise<number> {
  const used = new Set(await domainsInUse());
  const all = Array.from({ length: LAST_DOMAIN }, (_, index) => index + 1);
  const free = all.filter((id) => !used.has(id));
  const choices = free.length > 0 ? free : all;
  return choices[randomInt(choices.length)];
}

/** Makes a domain that no other test shares, in this process or another. */
export async function createTestDomain(options: TestDomainOptions = {}): Promise<TestDomain> {
  checkOptions('A test domain', options, namesOf(options));
  const { domainId = await freeDomain(), ...defaults } = options;
  checkStaysIn(defaults);
  return new TestDomain(domainId, defaults);
}
