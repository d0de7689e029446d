// Plain CDR reading and writing for protocol structures. Samples use the compiled codecs instead.
import { MalformedError } from './errors.js';

/** One entry of an RTPS parameter list. */
export interface Parameter {
  readonly id: number;
  readonly value: Uint8Array;
}

/** A `Buffer` over the same memory. */
export function asBuffer(bytes: Uint8Array): Buffer {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength);
}

/** Writes little-endian values, each aligned to its size, into a buffer that grows. */
export class ByteWriter {
  #buffer = Buffer.alloc(64);
  length = 0;

  #claim(size: number, alignment: number): number {
    const start = Math.ceil(this.length / alignment) * alignment;
    this.length = start + size;
    if (this.length > this.#buffer.length) this.#buffer = Buffer.concat([this.#buffer], this.length * 2);
    return start;
  }

  align(alignment: number): this {
    this.#claim(0, alignment);
    return this;
  }

  u8(value: number): this {
    const at = this.#claim(1, 1);
    this.#buffer[at] = value;
    return this;
  }

  u16(value: number): this {
    const at = this.#claim(2, 2);
    this.#buffer.writeUInt16LE(value, at);
    return this;
  }

  u32(value: number): this {
    return this.setU32(this.#claim(4, 4), value);
  }

  i32(value: number): this {
    return this.u32(value >>> 0);
  }

  /** Overwrites a value written earlier, such as a length. */
  setU32(offset: number, value: number): this {
    this.#buffer.writeUInt32LE(value, offset);
    return this;
  }

  bytes(bytes: Uint8Array): this {
    const at = this.#claim(bytes.length, 1);
    this.#buffer.set(bytes, at);
    return this;
  }

  /** A length, then the bytes. */
  octets(bytes: Uint8Array): this {
    return this.u32(bytes.length).bytes(bytes);
  }

  string(text: string): this {
    return this.octets(Buffer.from(`${text}\0`));
  }

  finish(): Uint8Array {
    return new Uint8Array(this.#buffer.subarray(0, this.length));
  }
}

/** Reads aligned values in either byte order. Reading past the end throws `MalformedError`. */
export class ByteReader {
  readonly #buffer: Buffer;
  readonly littleEndian: boolean;
  offset = 0;

  constructor(bytes: Uint8Array, littleEndian: boolean) {
    this.#buffer = asBuffer(bytes);
    this.littleEndian = littleEndian;
  }

  get remaining(): number {
    return this.#buffer.length - this.offset;
  }

  #claim(size: number, alignment: number): number {
    const start = Math.ceil(this.offset / alignment) * alignment;
    if (start + size > this.#buffer.length) {
      throw new MalformedError(`${size} bytes at offset ${start} do not fit in ${this.#buffer.length}.`);
    }
    this.offset = start + size;
    return start;
  }

  u8(): number {
    return this.#buffer[this.#claim(1, 1)];
  }

  u16(): number {
    const at = this.#claim(2, 2);
    return this.littleEndian ? this.#buffer.readUInt16LE(at) : this.#buffer.readUInt16BE(at);
  }

  u32(): number {
    const at = this.#claim(4, 4);
    return this.littleEndian ? this.#buffer.readUInt32LE(at) : this.#buffer.readUInt32BE(at);
  }

  i32(): number {
    return this.u32() | 0;
  }

  /** A copy of the next bytes. */
  bytes(length: number): Uint8Array {
    return new Uint8Array(this.#buffer.subarray(this.#claim(length, 1), this.offset));
  }

  octets(): Uint8Array {
    return this.bytes(this.u32());
  }

  string(): string {
    const length = this.u32();
    const at = this.#claim(length, 1);
    return this.#buffer.toString('utf8', at, at + Math.max(0, length - 1));
  }
}
