// Hands over the changes of writers that need no match, as participant discovery does.
import { Assembly, type Fragments } from './assembly.js';
import type { Change } from '../messages/change.js';
import type { Context } from '../context.js';
import type { GuidPrefix } from '../messages/guid.js';
import type { Locator } from '../messages/locator.js';

const MAX_SAMPLE_SIZE = 256 * 1024;
/** Senders whose fragments are put together at one time. The oldest gives way. */
const MAX_ASSEMBLIES = 32;

export type StatelessHandler = (change: Change, from: GuidPrefix, source: Locator, vendorId: number) => void;

export class StatelessReader {
  readonly handler: StatelessHandler;
  readonly #context: Context;
  readonly #assemblies = new Map<GuidPrefix, { seq: number; assembly: Assembly }>();

  constructor(context: Context, handler: StatelessHandler) {
    this.#context = context;
    this.handler = handler;
  }

  onDataFrag(
    change: Change,
    fragments: Fragments,
    from: GuidPrefix,
    source: Locator,
    vendorId: number,
  ): void {
    const { pool, counters } = this.#context;
    if (fragments.sampleSize > MAX_SAMPLE_SIZE) {
      counters.dropped++;
      return;
    }
    let entry = this.#assemblies.get(from);
    if (entry?.seq !== change.seq || !entry.assembly.matches(fragments)) {
      this.#drop(from);
      const [oldest] = this.#assemblies.keys();
      if (this.#assemblies.size === MAX_ASSEMBLIES) this.#drop(oldest);
      this.#assemblies.set(
        from,
        (entry = { seq: change.seq, assembly: new Assembly(pool, change, fragments) }),
      );
    }
    if (!entry.assembly.add(change, fragments, 2 * MAX_SAMPLE_SIZE - entry.assembly.cost)) counters.dropped++;
    if (!entry.assembly.isComplete) return;
    const whole = entry.assembly.take();
    this.#drop(from);
    this.handler(whole, from, source, vendorId);
    pool.release(whole);
  }

  #drop(from: GuidPrefix): void {
    this.#assemblies.get(from)?.assembly.release();
    this.#assemblies.delete(from);
  }
}
