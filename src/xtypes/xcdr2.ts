// XCDR2 for the XTypes protocol structures. Each structure's layout is one function over a `Stream`:
// `x.id = io.u32(x.id)` writes the field to a writer and fills it from a reader, so the two cannot disagree.
import { asBuffer, ByteReader, ByteWriter } from '../core/bytes.js';
import { MalformedError } from '../core/errors.js';

/** The longest name, in bytes. XTypes allows 256 characters. */
const MAX_NAME_BYTES = 1024;

export interface Stream {
  u8(value: number): number;
  u16(value: number): number;
  u32(value: number): number;
  i32(value: number): number;
  /** Eight bytes, as their low and high words. */
  u64(words: readonly number[]): number[];
  name(value: string): string;
  /** `length` bytes with no count before them, as hex. */
  hex(value: string, length: number): string;
  /** A count and that many bytes, as hex. */
  blob(value: string): string;
  /** The length of a sequence, which a reader holds to `limit`. */
  count(value: number, limit: number): number;
  /** An appendable type. A reader skips what `body` leaves unread. */
  delimited(body: () => void): void;
  /** A mutable type, by member id. `lengthCode` is the EMHEADER code to write; a reader takes any. */
  mutable(lengthCode: 4 | 5, members: readonly (readonly [id: number, body: () => void])[]): void;
}

/** A sequence of primitives. */
export function numbers(io: Stream, items: number[], limit: number, type: 'u8' | 'u32' | 'i32'): void {
  const count = io.count(items.length, limit);
  for (let index = 0; index < count; index++) items[index] = io[type](items[index]);
}

/** A sequence of constructed elements. `blank` makes an element for a reader to fill. */
export function sequence<T>(
  io: Stream,
  items: T[],
  limit: number,
  blank: () => T,
  each: (item: T) => void,
): void {
  io.delimited(() => {
    const count = io.count(items.length, limit);
    for (let index = 0; index < count; index++) each((items[index] ??= blank()));
  });
}

/** An optional member of a final or appendable type. */
export function optional<T>(
  io: Stream,
  value: T | undefined,
  blank: () => T,
  each: (value: T) => T | void,
): T | undefined {
  if (!io.u8(value === undefined ? 0 : 1)) return undefined;
  const present = value ?? blank();
  return each(present) ?? present;
}

class Writer implements Stream {
  readonly out = new ByteWriter();

  u8(value: number): number {
    this.out.u8(value);
    return value;
  }

  u16(value: number): number {
    this.out.u16(value);
    return value;
  }

  u32(value: number): number {
    this.out.u32(value);
    return value;
  }

  i32(value: number): number {
    this.out.i32(value);
    return value;
  }

  u64([low, high]: readonly number[]): number[] {
    return [this.u32(low), this.u32(high)];
  }

  name(value: string): string {
    this.out.string(value);
    return value;
  }

  hex(value: string): string {
    this.out.bytes(Buffer.from(value, 'hex'));
    return value;
  }

  blob(value: string): string {
    this.out.octets(Buffer.from(value, 'hex'));
    return value;
  }

  count(value: number): number {
    return this.u32(value);
  }

  delimited(body: () => void): void {
    const start = this.out.u32(0).length;
    body();
    this.out.setU32(start - 4, this.out.length - start);
  }

  mutable(lengthCode: 4 | 5, members: readonly (readonly [number, () => void])[]): void {
    this.delimited(() => {
      for (const [id, body] of members) {
        this.u32(lengthCode * 2 ** 28 + id);
        // With code 5 the member's own first word is its length.
        if (lengthCode === 4) this.delimited(body);
        else body();
      }
    });
  }
}

class Reader extends ByteReader implements Stream {
  u64(): number[] {
    const words = [this.u32(), this.u32()];
    return this.littleEndian ? words : words.reverse();
  }

  name(): string {
    const bytes = this.bytes(this.count(0, MAX_NAME_BYTES));
    return asBuffer(bytes).toString('utf8', 0, Math.max(0, bytes.length - 1));
  }

  hex(_: string, length: number): string {
    return asBuffer(this.bytes(length)).toString('hex');
  }

  blob(): string {
    return this.hex('', this.u32());
  }

  count(_: number, limit: number): number {
    const count = this.u32();
    if (count <= limit) return count;
    throw new MalformedError(
      `A length of ${count} at offset ${this.offset - 4} is over the limit of ${limit}.`,
    );
  }

  delimited(body: () => void): void {
    this.#within(this.u32(), body);
  }

  mutable(_: number, members: readonly (readonly [number, () => void])[]): void {
    const size = this.u32();
    const end = this.offset + size;
    const unread = new Map(members);
    this.#within(size, () => {
      while (end - this.offset >= 4) {
        const header = this.u32();
        const id = header & 0x0fffffff;
        const body = unread.get(id);
        if (!body && header >>> 31) throw new MalformedError(`Member ${id} must be understood, and is not.`);
        unread.delete(id);
        this.#within(this.#memberSize((header >>> 28) & 7), body);
      }
    });
  }

  /** XTypes 7.4.3.4.2: from code 5 on, the length is also the first word of the member. */
  #memberSize(lengthCode: number): number {
    if (lengthCode < 4) return 1 << lengthCode;
    const length = this.u32();
    if (lengthCode === 4) return length;
    this.offset -= 4;
    return 4 + length * [1, 4, 8][lengthCode - 5];
  }

  #within(size: number, body?: () => void): void {
    const end = this.offset + this.#fitting(size, this.remaining);
    body?.();
    this.#fitting(this.offset, end);
    this.offset = end;
  }

  #fitting(size: number, room: number): number {
    if (size <= room) return size;
    throw new MalformedError(`A value near offset ${this.offset} overruns its room by ${size - room} bytes.`);
  }
}

/** The little-endian bytes of a layout. */
export function encode(layout: (io: Stream) => void): Uint8Array {
  const writer = new Writer();
  layout(writer);
  return writer.out.finish();
}

/** Runs a layout over bytes. Throws `MalformedError`. */
export function decode(bytes: Uint8Array, littleEndian: boolean, layout: (io: Stream) => void): void {
  layout(new Reader(bytes, littleEndian));
}
