// A sample whose type is known only at run time.
import { isDeepStrictEqual } from 'node:util';
import { DdsError } from '../core/errors.js';
import { show } from '../core/text.js';
import { checkValue, leafProblem } from '../types/check-value.js';
import { copyValue } from '../types/copy.js';
import { defaultValue } from '../types/defaults.js';
import { fromJson, toJson } from '../types/json.js';
import { refuse } from '../types/members.js';
import { resolve, type Type } from '../types/model.js';
import { isPrimitive } from '../types/primitives.js';
import { slotOf, stepsOf, type DataPath, type Slot } from './data-path.js';
import { TypeCode } from './type-code.js';
import { typeText } from './type-text.js';
import type { JsonValue } from '../types/json-value.js';

/**
 * A value of a type, read and changed by path. It always fits its type: a change that would not is refused and
 * changes nothing. Values are copied on the way in and out.
 */
export class DynamicData<T = unknown, W = T> {
  readonly typeCode: TypeCode;
  /** A container for the value, so that the empty path is a step like any other. */
  readonly #holder: { value: unknown };

  /** Starts as a copy of `sample`, or as the type's default. */
  constructor(type: Type<T, W> | TypeCode, sample?: NoInfer<W>) {
    this.typeCode = TypeCode.of(type);
    const node = this.typeCode.type;
    if (sample !== undefined) checkValue(node, sample);
    this.#holder = { value: sample === undefined ? defaultValue(node) : copyValue(node, sample) };
  }

  /** The inverse of `toJSON`. */
  static fromJson<T, W>(type: Type<T, W> | TypeCode, json: unknown): DynamicData<T, W> {
    return new DynamicData(type, fromJson(TypeCode.of(type).type, json) as W);
  }

  /** The value at a path; `undefined` for an absent optional, element or entry, or a case that is not selected. */
  get(path: DataPath): unknown {
    const slots = this.#slots(path);
    const value = this.#read(slots);
    return value === undefined ? undefined : copyValue(slots[slots.length - 1].type, value);
  }

  has(path: DataPath): boolean {
    return this.#read(this.#slots(path)) !== undefined;
  }

  /** The number of elements or entries of the sequence, array or map at a path, without copying it. */
  length(path: DataPath): number {
    const slots = this.#slots(path);
    const type = resolve(slots[slots.length - 1].type);
    if (!('element' in type)) this.#fail(path, `${typeText(type)} is not a sequence, an array or a map.`);
    const value = this.#read(slots) as Map<unknown, unknown> | unknown[] | undefined;
    return value instanceof Map ? value.size : (value?.length ?? 0);
  }

  /** The type at a path, whether or not there is a value. */
  typeAt(path: DataPath): TypeCode {
    return TypeCode.of(this.#slots(path).at(-1)!.type);
  }

  /**
   * Sets the value at a path. What is absent on the way is made with defaults, a union switches to the case
   * that the path names, and a sequence grows when the index is its length.
   */
  set(path: DataPath, value: unknown): this {
    const slots = this.#slots(path);
    const last = slots[slots.length - 1];
    const given: unknown = value instanceof DynamicData ? value.#holder.value : value;
    const problem = problemOf(last, given);
    if (problem) this.#fail(path, problem);
    const copy = copyValue(last.type, given);
    return this.#change(slots, (container) => last.put(container, copy));
  }

  /** Removes an optional member, a sequence's element or a map's entry, and gives anything else its default. */
  clear(path: DataPath = ''): this {
    const slots = this.#slots(path);
    const last = slots[slots.length - 1];
    if (this.#read(slots) === undefined) return this;
    return this.#change(slots, last.remove ?? ((container) => last.put(container, initialOf(last))));
  }

  /** A plain sample, as a reader would give it. */
  toSample(): T {
    return this.get('') as T;
  }

  /** The JSON form, without loss. `JSON.stringify` calls it. */
  toJSON(): JsonValue {
    return toJson(this.typeCode.type, this.toSample());
  }

  clone(): DynamicData<T, W> {
    return new DynamicData<T, W>(this.typeCode, this.#holder.value as W);
  }

  /** Whether the types are equal and the values are the same. */
  equals(other: DynamicData<unknown, never>): boolean {
    return this.typeCode.equals(other.typeCode) && isDeepStrictEqual(this.toJSON(), other.toJSON());
  }

  #fail(path: DataPath, problem: string): never {
    return refuse(`At ${show(path)} in ${this.typeCode}: ${problem}`);
  }

  #slots(path: DataPath): Slot[] {
    const holder = this.#holder;
    const fail = (problem: string): never => this.#fail(path, problem);
    const slots: Slot[] = [
      {
        type: this.typeCode.type,
        get: () => holder.value,
        put: (_, value) => Object.assign(holder, { value }),
      },
    ];
    for (const step of stepsOf(path)) slots.push(slotOf(slots[slots.length - 1].type, step, fail));
    return slots;
  }

  #read(slots: readonly Slot[]): unknown {
    return slots.reduce<unknown>(
      (value, slot) => (value === undefined ? value : slot.get(value)),
      this.#holder,
    );
  }

  /** Changes the container of the last slot, then stores each container in the one around it. */
  #change(slots: readonly Slot[], change: (container: unknown) => unknown): this {
    const outer = slots.slice(0, -1);
    const containers: unknown[] = [this.#holder];
    for (const slot of outer) containers.push(slot.get(containers.at(-1)) ?? initialOf(slot));
    outer.reduceRight((value, slot, index) => slot.put(containers[index], value), change(containers.at(-1)));
    return this;
  }
}

function initialOf(slot: Slot): unknown {
  return slot.initial ?? defaultValue(slot.type);
}

/** Why a value does not fit a slot, if it does not. */
function problemOf(slot: Slot, value: unknown): string | undefined {
  const node = resolve(slot.type);
  if (isPrimitive(node) || ['string', 'wstring', 'enum'].includes(node.kind)) {
    const problem = slot.problem?.(value) ?? leafProblem(node, value);
    return problem && `the value ${problem}.`;
  }
  try {
    checkValue(node, value);
    return undefined;
  } catch (error) {
    if (error instanceof DdsError) return error.message;
    throw error;
  }
}
