// The rows of a table, and what each sample does to them. It reads no clock and calls no reader.
import { isDeepStrictEqual } from 'node:util';
import { TypeCode, typeSupport, type Sample, type SampleInfo, type Type } from '../../index.js';

/** A key has got a value, or has lost it. */
export type TableChange<T = unknown, K = unknown> =
  | {
      readonly kind: 'set';
      readonly key: K;
      readonly value: T;
      readonly previous: T | undefined;
      readonly info: SampleInfo;
    }
  | {
      readonly kind: 'delete';
      readonly key: K;
      readonly value: undefined;
      readonly previous: T;
      /** `'absent'`: a fresh look at the topic did not find the key. */
      readonly reason: 'disposed' | 'noWriters' | 'expired' | 'absent';
    };

/** Milliseconds. A timestamp that has been on the wire is rounded. */
const SAME_TIME = 0.001;

type Reason = Extract<TableChange, { kind: 'delete' }>['reason'];

/** @internal What a writer's QoS means for its values. */
export interface Terms {
  readonly lifespan: number;
  /** Whether they stay when the key has no writer. */
  readonly stays: boolean;
}

/** @internal */
export interface Row<T, K> {
  readonly key: K;
  readonly value: T;
  readonly info: SampleInfo;
  readonly expires: number;
  readonly stays: boolean;
}

/** Gives the members of a sample that are the key, or hold a part of it. */
function keyPicker(type: Type): (sample: never) => unknown {
  const { kind, members, flags } = TypeCode.of(type).resolved;
  if (!flags.keyed) return () => ({});
  if (kind === 'union') return ({ value: _value, ...key }: Record<string, unknown>) => key;
  const names = members
    .filter(({ key }) => key)
    .map(({ name, index }) => (flags.tuple ? String(index) : name));
  const { toJson, fromJson } = typeSupport(structuredClone(type));
  return (sample: Record<string, unknown>) => {
    // A class may give a member only through a method. The type without its class gives properties.
    const plain = names.every((name) => name in sample)
      ? sample
      : (fromJson(toJson(sample)) as typeof sample);
    return Object.fromEntries(names.map((name) => [name, plain[name]]));
  };
}

/** @internal */
export class Rows<T, K> {
  readonly byId = new Map<string, Row<T, K>>();
  /** The rows that have no writer. The end of such a key may never be heard of. */
  orphans = new Set<string>();
  /** What has happened, for the owner to take. */
  changes: TableChange<T, K>[] = [];
  /** No row expires before this. */
  nextExpiry = Infinity;
  readonly #keyHash: (key: object) => Uint8Array;
  readonly #keyOf: (sample: never) => unknown;
  readonly #isExclusive: boolean;

  constructor(type: Type, isExclusive: boolean) {
    this.#keyHash = typeSupport(type).keyHash;
    this.#keyOf = keyPicker(type);
    this.#isExclusive = isExclusive;
  }

  idOf(keyOrSample: unknown): string {
    return String.fromCharCode(...this.#keyHash(keyOrSample as object));
  }

  /** With `catchingUp`, the sample may be history, and so no news. */
  apply({ data, info }: Sample<T>, terms: Terms, catchingUp: boolean): void {
    const id = this.idOf(data);
    const { instanceState: state } = info;
    const row = this.byId.get(id);
    if (state === 'notAliveDisposed') this.delete(id, 'disposed');
    else if (state === 'notAliveNoWriters' && !(info.valid ? terms : row)?.stays)
      this.delete(id, 'noWriters');
    else if (info.valid && !(row && this.#isOlder(info, id, row, catchingUp))) {
      const key = row?.key ?? (this.#keyOf(data as never) as K);
      this.#set(
        id,
        { key, value: data, info, expires: info.sourceTimestamp + terms.lifespan, stays: terms.stays },
        catchingUp,
      );
    }
    if (state === 'alive') this.orphans.delete(id);
    else if (this.byId.has(id)) this.orphans.add(id);
  }

  #set(id: string, row: Row<T, K>, mayRepeat: boolean): void {
    const { key, value, info } = row;
    const old = this.byId.get(id);
    const isRepeat =
      mayRepeat &&
      old !== undefined &&
      Math.abs(info.sourceTimestamp - old.info.sourceTimestamp) < SAME_TIME &&
      isDeepStrictEqual(value, old.value);
    this.byId.set(id, isRepeat ? { ...row, value: old.value } : row);
    this.nextExpiry = Math.min(this.nextExpiry, row.expires);
    if (!isRepeat) this.changes.push({ kind: 'set', key, value, previous: old?.value, info });
  }

  /** Gives the rows of these writers other terms. */
  revise(byWriter: ReadonlyMap<string, Terms>): void {
    for (const [id, row] of byWriter.size > 0 ? this.byId : []) {
      const terms = byWriter.get(row.info.publicationHandle);
      if (terms)
        this.#set(
          id,
          { ...row, stays: terms.stays, expires: row.info.sourceTimestamp + terms.lifespan },
          true,
        );
    }
  }

  /** Makes the changes that lead to the other's rows. */
  become(other: Rows<T, K>): void {
    for (const id of this.byId.keys()) if (!other.byId.has(id)) this.delete(id, 'absent');
    for (const [id, row] of other.byId) this.#set(id, row, true);
    this.orphans = other.orphans;
  }

  /** The histories of several writers arrive in any order, so their timestamps decide. What is live is never held back. */
  #isOlder(info: SampleInfo, id: string, row: Row<T, K>, catchingUp: boolean): boolean {
    if (!catchingUp || this.#isExclusive || this.orphans.has(id)) return false;
    return (
      info.publicationHandle !== row.info.publicationHandle && info.sourceTimestamp < row.info.sourceTimestamp
    );
  }

  delete(id: string, reason: Reason): void {
    const row = this.byId.get(id);
    if (!row) return;
    this.byId.delete(id);
    this.orphans.delete(id);
    this.changes.push({ kind: 'delete', key: row.key, value: undefined, previous: row.value, reason });
  }

  expire(now: number): void {
    this.nextExpiry = Infinity;
    for (const [id, { expires }] of this.byId) {
      if (expires <= now) this.delete(id, 'expired');
      else this.nextExpiry = Math.min(this.nextExpiry, expires);
    }
  }
}
