// The filters that a writer's UDP readers announce. A reader always filters for itself too, so whatever is in
// doubt is sent: a filter that cannot be compiled, that its vendor reads differently, or that costs too much.
import { codecFor } from '../../cdr/codec.js';
import { memoryOf } from '../../cdr/memory.js';
import type { ContentFilterProperty } from '../../discovery/data.js';
import { withinSteps } from '../../filter/allowance.js';
import { compileFilter } from '../../filter/compile.js';
import { MAX_REMOTE_STEPS } from '../../filter/limits.js';
import { fastDdsAgrees } from '../../filter/wire.js';
import type { Change } from '../../rtps/messages/change.js';
import { readInlineQos } from '../../rtps/messages/inline-qos.js';
import type { ChangeFilter } from '../../rtps/options.js';
import { VENDOR_FAST_DDS } from '../../rtps/messages/wire.js';
import type { TypeNode } from '../../types/model.js';

export class RemoteFilters {
  readonly #type: TypeNode;
  /** The last sample decoded, which the other readers' filters share. It views the bytes of `change`. */
  #decoded: { change: Change; seq: number; sample: unknown } | undefined;

  constructor(type: TypeNode) {
    this.#type = type;
  }

  compile(
    property: ContentFilterProperty | undefined,
    vendorId: number | undefined,
  ): ChangeFilter | undefined {
    if (!property) return undefined;
    const { expression, parameters, className } = property;
    try {
      const test = compileFilter(this.#type, expression, parameters, className);
      if (vendorId === VENDOR_FAST_DDS && !fastDdsAgrees(this.#type, expression, parameters))
        return undefined;
      return (change) => this.#passes(change, test);
    } catch {
      return undefined;
    }
  }

  #passes(change: Change, test: (sample: unknown) => boolean): boolean {
    try {
      // To a reader, a coherent set with a gap is incomplete.
      if (change.inlineQos !== undefined && readInlineQos(change.inlineQos).coherentSet) return true;
      return withinSteps(MAX_REMOTE_STEPS, test, this.#decode(change));
    } catch {
      return true;
    }
  }

  #decode(change: Change): unknown {
    const { seq, bytes, start, end } = change;
    if (this.#decoded?.change !== change || this.#decoded.seq !== seq)
      this.#decoded = { change, seq, sample: codecFor(this.#type).decodeViews(memoryOf(bytes), start, end) };
    return this.#decoded.sample;
  }
}
