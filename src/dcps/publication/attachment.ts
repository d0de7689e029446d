// One custom filter at one writer, with the readers that ask for it.
//
// Invariant: whatever the filter throws, a reader is excluded only by an evaluation that succeeded.
import { codecFor } from '../../cdr/codec.js';
import { memoryOf } from '../../cdr/memory.js';
import type { Guid } from '../../rtps/messages/guid.js';
import type { TypeNode } from '../../types/model.js';
import type { WrittenSample } from '../infrastructure/serialized.js';
import type {
  ContentFilter,
  FilterRequest,
  FilterSampleInfo,
  WriterContentFilter,
} from '../topic/filtering/content-filter.js';
import { checkVerdict, type RegisteredFilter, type Report } from '../topic/filtering/registry.js';

const SENDS_ALL = 'The writer sends what it cannot judge, and the reader filters.';

/** The writer's side of a filter that has none: its reader's side, once for each reader. */
function perReader(filter: ContentFilter, report: Report): WriterContentFilter<unknown, Map<Guid, unknown>> {
  return {
    attach: () => new Map(),
    compile: (state, reader, request) => void state.set(reader, filter.compile(request)),
    *evaluate(state, sample, info) {
      for (const [reader, compiled] of state) {
        try {
          if (!checkVerdict(filter.evaluate(compiled, sample, info))) continue;
        } catch (error) {
          report('evaluate', error, SENDS_ALL);
        }
        yield reader;
      }
    },
    finalize(state, reader) {
      const compiled = state.get(reader);
      state.delete(reader);
      filter.finalize?.(compiled);
    },
  };
}

export class Attachment {
  /** The readers whose requests are compiled. */
  readonly readers = new Set<Guid>();
  readonly #filter: WriterContentFilter;
  readonly #report: Report;
  readonly #isPerReader: boolean;
  #attached: { state: unknown } | undefined;

  constructor(registered: RegisteredFilter, label: string) {
    this.#report = registered.reporter(label);
    this.#isPerReader = !registered.filter.writer;
    this.#filter = registered.filter.writer ?? perReader(registered.filter, this.#report);
  }

  #guard(method: string, call: () => void, effect?: string): void {
    try {
      call();
    } catch (error) {
      this.#report(method, error, effect);
    }
  }

  add(reader: Guid, request: FilterRequest): void {
    this.#guard('attach', () => (this.#attached ??= { state: this.#filter.attach() }), SENDS_ALL);
    if (!this.#attached) return;
    const { state } = this.#attached;
    const compile = (): void => {
      this.#filter.compile(state, reader, request);
      this.readers.add(reader);
    };
    this.#guard('compile', compile, SENDS_ALL);
  }

  remove(reader: Guid): void {
    if (this.readers.delete(reader))
      this.#guard('finalize', () => this.#filter.finalize?.(this.#attached?.state, reader));
  }

  /** Adds to `excluded` the readers that do not want the sample. */
  judge(sample: unknown, info: FilterSampleInfo, excluded: Guid[]): void {
    if (this.readers.size === 0) return;
    const evaluate = (): void => {
      const wanted = new Set([...this.#filter.evaluate(this.#attached?.state, sample, info)]);
      for (const reader of this.readers) if (!wanted.has(reader)) excluded.push(reader);
    };
    this.#guard('evaluate', evaluate, SENDS_ALL);
  }

  /** For one reader alone, and a change of the history. Changes of state always pass. */
  wants(reader: Guid, type: TypeNode, { payload, flags, timestamp, identity }: WrittenSample): boolean {
    if (!this.readers.has(reader) || flags !== 0 || payload.length === 0) return true;
    const all = this.#attached?.state;
    const state = this.#isPerReader ? new Map([[reader, (all as Map<Guid, unknown>).get(reader)]]) : all;
    let wanted = true;
    const evaluate = (): void => {
      const sample = codecFor(type).decode(memoryOf(payload), 0, payload.length);
      const info = { sourceTimestamp: timestamp, ...identity };
      wanted = [...this.#filter.evaluate(state, sample, info)].includes(reader);
    };
    this.#guard('evaluate', evaluate, SENDS_ALL);
    return wanted;
  }

  detach(): void {
    const attached = this.#attached;
    this.#attached = undefined;
    if (attached) this.#guard('detach', () => this.#filter.detach?.(attached.state));
  }
}
