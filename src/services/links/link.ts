// One end of a link: the writers that are directed to one peer, for as long as both ends hear each other.
import type { Sample, WriteOptions, Writer } from '../../index.js';

/** What a Weft peer says of itself. */
export type Traits = Readonly<Record<string, unknown>>;

/** A message beside the data. `link` tells it from those that were meant for an earlier link with the same peer. */
export interface Control {
  link: number;
}

/** Stands for the data of a sample that does not fit the type here. */
export class Unreadable {
  constructor(readonly why: string) {}
}

/** The owner's side of one link. */
export interface LinkEvents<In, C> {
  received(sample: Sample<In>): void;
  told?(message: C): void;
  /** `send` may succeed again. */
  hasRoom(): void;
  /** All that the peer had sent has been passed on. */
  closed(): void;
}

/** What tells an endpoint from the others of its participant. */
export const entityOf = (guid: string): number => Number.parseInt(guid.slice(24), 16);

/** The writers for one peer. They outlast a link if only the peer has started over. */
export interface Outlet {
  readonly data: Writer;
  readonly control: Writer | undefined;
  /** The sequence number of the last change of `data`. */
  written: number;
}

export class Link<Out = unknown, C extends Control = Control> {
  /** Absent for a peer that knows only DDS. */
  readonly traits: Traits | undefined;
  /** The GUID prefix of the peer's participant. */
  readonly participant: string;
  /** The GUID of the writer that `send` uses. */
  readonly writer: string;
  /** Whether `send` has found no room, and `hasRoom` has not been called since. */
  blocked = false;
  events!: LinkEvents<never, C>;

  readonly #outlet: Outlet;
  readonly #id: number;
  readonly #keyed: boolean;
  #open = true;

  constructor(
    outlet: Outlet,
    participant: string,
    traits: Traits | undefined,
    peersControl: string | undefined,
  ) {
    this.#outlet = outlet;
    this.participant = participant;
    this.traits = traits;
    this.writer = outlet.data.guid;
    this.#id = peersControl === undefined ? 0 : entityOf(peersControl);
    this.#keyed = this.writer.endsWith('02');
  }

  /** What the next sample that is sent will have. */
  get nextSequenceNumber(): number {
    return this.#outlet.written + 1;
  }

  /** Never waits, and throws for a sample that does not fit its type. `false` means no room. */
  send(sample: Out, options?: WriteOptions): boolean {
    const outlet = this.#outlet;
    // A writer that has ended takes its link with it, a moment later.
    if ((this.blocked ||= outlet.data.closed)) return false;
    if (!outlet.data.tryWrite(sample, options)) return this.#awaitRoom();
    outlet.written++;
    if (!this.#keyed) return true;
    // Otherwise both ends would remember every key that was ever used.
    outlet.data.unregister(sample).catch(() => {});
    outlet.written++;
    return true;
  }

  #awaitRoom(): false {
    const wake = (): void => {
      this.blocked = false;
      if (this.#open) this.events.hasRoom();
    };
    this.blocked = true;
    this.#outlet.data.waitForAcknowledgments().then(wake, () => {});
    return false;
  }

  /** Goes past data that has no room. It fails only with its writer, which ends the link. */
  tell(message: Omit<C, 'link'>): void {
    if (this.#open) this.#outlet.control?.write({ ...message, link: this.#id }).catch(() => {});
  }

  /** Like `tell`, but `false` when there is no room. */
  offer(message: Omit<C, 'link'>): boolean {
    const { control } = this.#outlet;
    return this.#open && control?.closed === false && control.tryWrite({ ...message, link: this.#id });
  }

  close(): void {
    this.#open = false;
    this.blocked = true;
    this.events.closed();
  }
}
