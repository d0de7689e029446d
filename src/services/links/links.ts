// Turns a pair of topics into one link for each peer, on which clients and servers, or producers and workers, talk.
//
// Each end has one reader, and for each peer a writer that is directed to that peer's reader. So a sample reaches one
// peer alone, and a peer that stops reading fills only its own ring.
//
// Invariants:
// - A link opens only when all its writers, in both directions, are matched here. What comes earlier is held, so an
//   answer always has a way back (DDS-RPC 1.0, 7.6.2.2).
// - When one end closes a link, the other does too: its peer's writers go, or are replaced.
// - Only the present matches decide which links there are, not the events that led to them.
import { messageOf, type DdsError } from '../../core/errors.js';
import type { Participant, Sample, Statuses } from '../../index.js';
import { monotonic } from '../../core/clock.js';
import { Arrivals } from './arrivals.js';
import { closeOutlet, Endpoints, labelIn, type Label, type LinkTopics } from './endpoints.js';
import { entityOf, Link, type Control, type LinkEvents, type Outlet, type Traits } from './link.js';
import { timeLeft, Timer } from './time.js';

/** Milliseconds between tries to make a peer's writers, for no event tells when there is room for them again. */
const RETRY_PERIOD = 1000;

export interface LinkOwner<In, Out, C extends Control> {
  readonly label: string;
  readonly traits: Traits;
  /** What becomes of a participant whose endpoints know only DDS: one of its readers is written to, or all are. */
  readonly plainPeers?: 'oneReader' | 'allReaders';
  /** Whether its links are also given the samples that cannot be decoded, each as an `Unreadable`. */
  readonly takesUnreadable?: boolean;
  /** A Weft peer has been found. Its link follows. */
  found?(traits: Traits): void;
  opened(link: Link<Out, C>): LinkEvents<In, C>;
  /** Links have opened or closed, or may have. */
  changed(): void;
  /** The participant has closed, or an endpoint has failed. The links close next. */
  ended(error: DdsError): void;
}

interface Peer {
  /** A GUID or a prefix. */
  readonly target: string;
  readonly label: Label | undefined;
  /** Absent while it is being made, or if that failed. */
  outlet?: Outlet | undefined;
  /** Whether making the outlet has ever failed. */
  refused?: boolean;
  link?: Link | undefined;
  /** The peer's writers in the present link, or in the last. */
  writers?: string | undefined;
}

const prefixOf = (guid: string): string => guid.slice(0, 24);

/** Brings the labels of matched endpoints up to date. */
function follow(
  known: Map<string, Label | undefined>,
  guids: string[],
  userData: (guid: string) => Uint8Array,
): void {
  const present = new Set(guids);
  for (const guid of known.keys()) if (!present.has(guid)) known.delete(guid);
  for (const guid of guids) {
    try {
      if (!known.has(guid)) known.set(guid, labelIn(userData(guid), guid));
    } catch {
      // It has gone meanwhile.
    }
  }
}

export class Links<In, Out, C extends Control = Control> {
  readonly #participant: Participant;
  readonly #owner: LinkOwner<In, Out, C>;
  readonly #endpoints: Endpoints;
  readonly #readers = new Map<string, Label | undefined>();
  readonly #writers = new Map<string, Label | undefined>();
  readonly #controlWriters = new Map<string, Label | undefined>();
  /** By target. */
  readonly #peers = new Map<string, Peer>();
  readonly #arrivals = new Arrivals({
    isRunning: () => this.#running,
    soon: () => this.#soon(),
    warn: (text) => this.#warn(text),
  });
  readonly #routes = this.#arrivals.routes;
  /** The peers whose outlets are to be tried again. */
  readonly #unserved = new Set<Peer>();
  readonly #retry = new Timer(() => this.#unserved.forEach((peer) => this.#serve(peer)));
  /** The writers that have been unmatched since the last look. */
  readonly #departed = new Set<string>();
  /** Outlets that are being made or closed. */
  readonly #work = new Set<Promise<unknown>>();
  #running = false;
  #due = false;

  constructor(topics: LinkTopics, owner: LinkOwner<In, Out, C>) {
    this.#participant = topics.input.participant;
    this.#owner = owner;
    this.#endpoints = new Endpoints(topics);
  }

  /** The GUID of the reader of data. */
  get reader(): string {
    return this.#endpoints.reader.guid;
  }

  /** Whether a Weft peer has been found whose link is not open here. At its end it may be, with samples on the way. */
  get opening(): boolean {
    return [...this.#peers.values()].some(({ label, link }) => label && !link);
  }

  async open(): Promise<void> {
    await this.#endpoints.open(this.#owner.traits);
    const { reader, control, beacon } = this.#endpoints;
    this.#running = true;
    if (this.#owner.takesUnreadable) this.#arrivals.includeUnreadable(reader);
    // A listener of the participant for `dataOnReaders` would take the place of one for `dataAvailable`.
    reader.subscriber.on('dataOnReaders', () => this.#arrivals.take(reader));
    control?.subscriber.on('dataOnReaders', this.takeAll);
    const ended = (error: DdsError): void => {
      if (!this.#running) return;
      this.#owner.ended(error);
      void this.close(0);
    };
    const failed = (error: DdsError): void => {
      if (this.#running)
        this.#participant.log({
          level: 'error',
          message: `${this.#owner.label} has ended. ${error.message}`,
        });
      ended(error);
    };
    for (const each of [reader, control]) each?.on('error', failed);
    beacon.on('error', failed);
    // These waits end only with their endpoints.
    for (const each of control ? [reader, control] : [reader])
      each
        .on('subscriptionMatched', this.#writersChanged)
        .waitForWriters(2 ** 31)
        .catch(ended);
    beacon
      .on('publicationMatched', this.#soon)
      .waitForReaders(2 ** 31)
      .catch(ended);
    this.update();
  }

  readonly #soon = (): void => {
    if (this.#due) return;
    this.#due = true;
    queueMicrotask(() => this.update());
  };

  readonly #writersChanged = ({
    currentCountChange,
    lastPublicationHandle,
  }: Statuses['subscriptionMatched']): void => {
    if (currentCountChange < 0) this.#departed.add(lastPublicationHandle);
    this.#soon();
  };

  readonly takeAll = (): void => {
    const { reader, control } = this.#endpoints;
    this.#arrivals.take(reader);
    if (control) this.#arrivals.take(control);
  };

  #warn(text: string): void {
    this.#participant.log({ level: 'warning', message: `${this.#owner.label} ${text}` });
  }

  /** Takes in all that has arrived, and opens and closes links as the matches say. */
  update(): void {
    const { reader, control, beacon } = this.#endpoints;
    this.#due = false;
    if (!this.#running || reader.closed || beacon.closed) return;
    follow(
      this.#readers,
      beacon.matchedSubscriptions,
      (guid) => beacon.getMatchedSubscriptionData(guid).qos.userData,
    );
    for (const [each, known] of [
      [reader, this.#writers],
      [control, this.#controlWriters],
    ] as const)
      if (each)
        follow(known, each.matchedPublications, (guid) => each.getMatchedPublicationData(guid).qos.userData);
    // After the look at the matches, so that a writer that has gone has been read to its end.
    this.takeAll();
    if (!this.#running) return;

    const wanted = this.#wantedPeers();
    for (const peer of this.#peers.values()) if (!wanted.has(peer.target)) this.#drop(peer);
    for (const [target, label] of wanted) if (!this.#peers.has(target)) this.#add({ target, label });
    const [data, controls] = [this.#writers, this.#controlWriters].map(
      (known) => new Map([...known].map(([guid, label]) => [label?.of, guid])),
    );
    for (const peer of [...this.#peers.values()])
      this.#connect(peer, data.get(peer.target), controls.get(peer.target));
    this.#release();
    this.#owner.changed();
  }

  #wantedPeers(): Map<string, Label | undefined> {
    const { plainPeers } = this.#owner;
    const wanted = new Map<string, Label | undefined>();
    // A participant that only reads is an observer, such as a recorder.
    const writing = new Set([...this.#writers].flatMap(([guid, label]) => (label ? [] : [prefixOf(guid)])));
    for (const [guid, label] of this.#readers) {
      if (label) wanted.set(guid, label);
      else if (plainPeers && writing.delete(prefixOf(guid)))
        wanted.set(plainPeers === 'oneReader' ? guid : prefixOf(guid), undefined);
    }
    return wanted;
  }

  #track(work: Promise<unknown>): void {
    this.#work.add(work);
    void work.finally(() => this.#work.delete(work));
  }

  #add(peer: Peer): void {
    this.#peers.set(peer.target, peer);
    if (peer.label?.traits) this.#owner.found?.(peer.label.traits);
    this.#serve(peer);
  }

  #serve(peer: Peer): void {
    const { target, label } = peer;
    this.#unserved.delete(peer);
    const use = (outlet: Outlet): unknown => {
      if (this.#peers.get(target) !== peer) return closeOutlet(outlet, { timeout: 0 });
      peer.outlet = outlet;
      const failed = (error: Error): void => {
        if (this.#running) this.#warn(`starts over with peer ${target}. ${error.message}`);
        queueMicrotask(() => this.#restart(peer));
      };
      for (const writer of [outlet.data, outlet.control])
        writer?.on('publicationMatched', this.#soon).on('error', failed);
      return this.#soon();
    };
    const refused = (error: unknown): void => {
      if (this.#peers.get(target) !== peer || this.#endpoints.beacon.closed) return;
      if (!peer.refused) this.#warn(`cannot serve peer ${target}, and keeps trying. ${messageOf(error)}`);
      peer.refused = true;
      this.#unserved.add(peer);
      this.#retry.set(monotonic() + RETRY_PERIOD);
    };
    this.#track(this.#endpoints.createOutlet(target, label?.control).then(use, refused));
  }

  #restart(peer: Peer): void {
    if (this.#peers.get(peer.target) === peer) this.#drop(peer);
    this.#soon();
  }

  #drop(peer: Peer, deadline = 0): void {
    this.#peers.delete(peer.target);
    this.#unserved.delete(peer);
    this.#disconnect(peer);
    if (peer.outlet) this.#track(closeOutlet(peer.outlet, timeLeft(deadline)));
  }

  #disconnect(peer: Peer): void {
    const { link, label, writers = '', target } = peer;
    peer.link = undefined;
    for (const guid of label ? writers.split(' ') : this.#plainWriters(target, this.#routes.keys()))
      this.#routes.delete(guid);
    link?.close();
  }

  #plainWriters(target: string, among: Iterable<string>): string[] {
    const isPlain = (guid: string): boolean => !this.#writers.get(guid) && !this.#controlWriters.has(guid);
    return [...among].filter((guid) => guid.startsWith(prefixOf(target)) && isPlain(guid));
  }

  #connect(peer: Peer, data: string | undefined, control: string | undefined): void {
    const { outlet, label } = peer;
    if (!outlet || !this.#running) return;
    const reaches = [outlet.data, outlet.control].every(
      (writer) => writer?.matchedSubscriptions.length !== 0,
    );
    const hears = !label || (data !== undefined && (control !== undefined || !outlet.control));
    const writers = label ? `${data} ${control}` : '';
    if (peer.link && reaches && hears && writers === peer.writers) return;
    if (peer.link) this.#disconnect(peer);
    if (!reaches || !hears) return;
    // The peer has not noticed that the last link closed. New writers tell it.
    if (writers === peer.writers) return this.#restart(peer);

    const link = new Link<Out, C>(outlet, prefixOf(peer.target), label?.traits, control);
    const events = (link.events = this.#owner.opened(link));
    peer.link = link as Link;
    peer.writers = writers;
    if (!label) return;
    this.#routes.set(data as string, (sample) => events.received(sample as Sample<In>));
    if (!outlet.control) return;
    const id = entityOf(outlet.control.guid);
    this.#routes.set(
      control as string,
      ({ data: message }) => (message as C).link === id && events.told?.(message as C),
    );
  }

  /** A plain writer belongs to the link with its participant, once the reader that it names for answers is matched. */
  #routePlain(writer: string, { info }: Sample): void {
    const peer = [...this.#peers.values()].find(
      ({ label, target }) => !label && writer.startsWith(prefixOf(target)),
    );
    const named = info.relatedIdentity?.publicationHandle ?? '';
    const isReader =
      this.#owner.plainPeers === 'allReaders' && named.startsWith(prefixOf(writer)) && /0[47]$/.test(named);
    if (!peer?.link || (isReader && !peer.outlet?.data.matchedSubscriptions.includes(named))) return;
    const { events } = peer.link;
    this.#routes.set(writer, (sample) => events.received(sample as Sample<never>));
  }

  #release(): void {
    const isMatched = (guid: string): boolean => this.#writers.has(guid) || this.#controlWriters.has(guid);
    for (const [writer, samples] of this.#arrivals.held) {
      if (this.#writers.has(writer) && !this.#writers.get(writer)) this.#routePlain(writer, samples[0]);
      const route = this.#routes.get(writer);
      if (route) for (const sample of samples) if (this.#running) route(sample);
      // A sample can come before its writer's match is reported, so an unknown writer need not have gone.
      if (route || (this.#departed.has(writer) && !this.#matchesNow(writer)))
        this.#arrivals.held.delete(writer);
    }
    this.#departed.clear();
    for (const writer of this.#routes.keys())
      if (!isMatched(writer) && !this.#matchesNow(writer)) this.#routes.delete(writer);
  }

  #matchesNow(writer: string): boolean {
    const { reader, control } = this.#endpoints;
    return [reader, control].some((each) => each?.matchedPublications.includes(writer));
  }

  /** Resolves once the peers that are running have said what they have, or after `timeout`, for one may be frozen. */
  async discovered(timeout: number, signal?: AbortSignal): Promise<void> {
    await this.#endpoints.reader
      .waitForHistoricalData({ afterDiscovery: true, timeout, signal })
      .catch(() => {});
  }

  /** Whether a further link is on its way, as far as discovery knows, and what keeps other peers from having one. */
  async prospects(): Promise<{ coming: boolean; why: string }> {
    const { reader, beacon } = this.#endpoints;
    const { endpoints, peers, domainId } = await this.#participant.diagnose();
    this.update();
    const own = endpoints.filter(({ guid }) => guid === reader.guid || guid === beacon.guid);
    const misses = own.flatMap(({ nearMisses }) => nearMisses);
    const unfit = misses.filter(({ cause }) => cause !== 'pending' && cause !== 'topic');
    const opening = [...this.#peers.values()].filter(({ link }) => !link).map(({ target }) => target);
    const coming = [
      ...opening,
      ...misses.filter(({ cause }) => cause === 'pending').map(({ guid }) => guid),
    ].some(
      (guid) => !unfit.some((miss) => miss.cause !== 'partition' && prefixOf(miss.guid) === prefixOf(guid)),
    );
    const alone = `No other participant was found in domain ${domainId}.`;
    return { coming, why: (unfit.at(0) ?? misses.at(0))?.reason ?? (peers.length === 0 ? alone : '') };
  }

  /** Gives the peers until `deadline` to receive what was sent. */
  async close(deadline: number): Promise<void> {
    this.#running = false;
    this.#retry.clear();
    this.#arrivals.held.clear();
    for (const peer of this.#peers.values()) this.#drop(peer, deadline);
    await Promise.all(this.#work);
    await this.#endpoints.close();
  }
}
