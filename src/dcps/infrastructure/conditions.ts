// Conditions and wait sets (DDS 1.4, 2.2.2.1.6 to 2.2.2.1.9).
import { ddsError, type DdsError } from '../../core/errors.js';
import { refuse } from '../../core/checks.js';
import type { StatusName, StatusSet } from './statuses.js';
import { Waiters, type WaitOptions } from './waiting.js';

/** Something that a `WaitSet` can wait for. */
export abstract class Condition {
  /** @internal */
  readonly waitSets = new Set<WaitSet>();

  abstract get triggerValue(): boolean;

  /** @internal Takes in what has arrived, for a caller that is about to look. */
  refresh(): void {}

  /** @internal */
  signal(): void {
    if (this.waitSets.size > 0) for (const waitSet of this.waitSets) waitSet.notify();
  }

  /** @internal The condition can never be true again. A wait that has no other fails. */
  abandon(error: DdsError): void {
    for (const waitSet of this.waitSets) {
      if (waitSet.detach(this).conditions.length === 0) waitSet.fail(error);
    }
  }

  /** @internal The condition's entity has failed. */
  failWaits(error: DdsError): void {
    for (const waitSet of this.waitSets) waitSet.fail(error);
  }
}

/** A condition that the application sets. */
export class GuardCondition extends Condition {
  #value = false;

  get triggerValue(): boolean {
    return this.#value;
  }

  set triggerValue(value: boolean) {
    if (typeof value !== 'boolean') refuse('triggerValue', value, 'true or false');
    this.#value = value;
    this.signal();
  }
}

/** True while one of an entity's enabled statuses has changed and has not been read. */
export class StatusCondition<S extends StatusName = StatusName> extends Condition {
  readonly #all: readonly S[];
  readonly #changed: StatusSet;
  #enabled: readonly S[];

  /** @internal */
  constructor(all: readonly S[], changed: StatusSet) {
    super();
    this.#all = this.#enabled = all;
    this.#changed = changed;
  }

  /** All of the entity's statuses by default. */
  get enabledStatuses(): readonly S[] {
    return [...this.#enabled];
  }

  set enabledStatuses(names: readonly S[]) {
    if (!Array.isArray(names) || names.some((name) => !this.#all.includes(name))) {
      refuse('enabledStatuses', names, `a list of these: ${this.#all.join(', ')}`);
    }
    this.#enabled = [...names];
    this.signal();
  }

  get triggerValue(): boolean {
    return this.#enabled.some((name) => this.#changed.has(name));
  }
}

/** Waits for any of several conditions. */
export class WaitSet {
  readonly #conditions = new Set<Condition>();
  readonly #waiters = new Waiters();

  constructor(conditions: Iterable<Condition> = []) {
    if (typeof conditions?.[Symbol.iterator] !== 'function') refuse('The conditions', conditions, 'a list');
    for (const condition of conditions) this.attach(condition);
  }

  get conditions(): Condition[] {
    return [...this.#conditions];
  }

  attach(condition: Condition): this {
    if (!(condition instanceof Condition)) refuse('The condition to attach', condition, 'a Condition');
    this.#conditions.add(condition);
    condition.waitSets.add(this);
    this.notify();
    return this;
  }

  detach(condition: Condition): this {
    if (!this.#conditions.delete(condition)) {
      throw ddsError('not-its-own', 'The condition is not attached to this wait set.');
    }
    condition.waitSets.delete(this);
    return this;
  }

  /**
   * Resolves to the conditions that are true, as soon as there is one. Fails when the entity of one fails, or
   * when the last one closes.
   */
  async wait(options?: WaitOptions): Promise<Condition[]> {
    if (this.#waiters.size > 0) {
      throw ddsError('in-use', 'The wait set is already being awaited. Use one for each waiter.');
    }
    let active: Condition[] = [];
    for (const condition of this.#conditions) condition.refresh();
    await this.#waiters.wait(
      () => (active = this.conditions.filter((condition) => condition.triggerValue)).length > 0,
      options,
      (timeout) =>
        `None of the wait set's ${this.#conditions.size} conditions became true within ${timeout} ms.`,
    );
    return active;
  }

  /** @internal */
  notify(): void {
    this.#waiters.notify();
  }

  /** @internal */
  fail(error: DdsError): void {
    this.#waiters.fail(error);
  }
}
