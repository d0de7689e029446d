// Marks a publisher's changes with their coherent set and their order in the group (RTPS 2.5, 8.7.5 and 8.7.6).
//
// A change in a set carries the sequence number of its writer's first change in that set. The set ends, for
// each writer that has changes in it, with a record that has no payload. At group scope that record also
// lists the writers that took part, so that a subscriber knows whom to wait for.
import { ddsError } from '../../core/errors.js';
import type { EndpointQos } from '../../qos/policies.js';
import type { InlineQos } from '../../rtps/messages/inline-qos.js';
import { membersParameter, type SetMember } from '../infrastructure/endpoints/set-members.js';

/** Gives the inline QoS of a change, once its sequence number is known. */
export type Stamp = (seq: number) => InlineQos;

export interface SetWriter extends SetMember {
  endSet(stamp: Stamp): Promise<void>;
}

interface CoherentSet {
  readonly id: number;
  readonly writers: Map<SetWriter, { firstSeq: number }>;
}

export class Presenter {
  readonly #presentation: () => EndpointQos['presentation'];
  #groupSeq = 0;
  #depth = 0;
  #set: CoherentSet | undefined;

  constructor(presentation: () => EndpointQos['presentation']) {
    this.#presentation = presentation;
  }

  /** Whether changes may need a stamp at all. */
  get active(): boolean {
    const { accessScope, coherentAccess, orderedAccess } = this.#presentation();
    return coherentAccess || (orderedAccess && accessScope === 'group');
  }

  /** For a change that the application makes now, though it may have to wait for room. */
  stamp(writer: SetWriter): Stamp | undefined {
    const set = this.#set;
    const group = this.#presentation().accessScope === 'group';
    const groupSeq = group ? ++this.#groupSeq : undefined;
    if (!set) return group ? () => ({ groupSeq }) : undefined;
    const part = set.writers.get(writer) ?? { firstSeq: 0 };
    set.writers.set(writer, part);
    return (seq) => ({
      coherentSet: (part.firstSeq ||= seq),
      groupCoherentSet: group ? set.id : undefined,
      groupSeq,
    });
  }

  /** For a change that is written now or never. One that is not must not make its writer a part of the set. */
  stampIfWritten(writer: SetWriter): Stamp | undefined {
    if (!this.#set && this.#presentation().accessScope !== 'group') return undefined;
    return (seq) => (this.stamp(writer) as Stamp)(seq);
  }

  isInSet(writer: SetWriter): boolean {
    return this.#set?.writers.has(writer) === true;
  }

  begin(): void {
    if (this.#depth++ === 0) this.#set = { id: this.#groupSeq + 1, writers: new Map() };
  }

  async end(): Promise<void> {
    const set = this.#set;
    if (!set) throw ddsError('wrong-order', 'endCoherentChanges() has no beginCoherentChanges() to end.');
    if (--this.#depth > 0) return;
    this.#set = undefined;
    const writers = [...set.writers.keys()];
    const qos: InlineQos =
      this.#presentation().accessScope === 'group'
        ? {
            coherentSet: 0,
            groupCoherentSet: set.id,
            groupSeq: ++this.#groupSeq,
            others: membersParameter(writers),
          }
        : { coherentSet: 0 };
    await Promise.all(writers.map((writer) => writer.endSet(() => qos)));
  }
}
