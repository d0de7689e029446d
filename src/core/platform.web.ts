// What platform.ts is in a browser. That file says what each function must do.

export type Bytes = Uint8Array;

const encoder = new TextEncoder();
const decoder = new TextDecoder('utf-8', { ignoreBOM: true });
/** Characters made by one call, whose arguments must fit on the stack. */
const CODES_PER_CALL = 4096;
/** The parts of an object, the characters of a string and the levels that a description shows. */
const SHOWN_PARTS = 4;
const SHOWN_CHARACTERS = 40;
const SHOWN_LEVELS = 2;

export function bytesOver(buffer: ArrayBufferLike, offset: number, length: number): Bytes {
  return new Uint8Array(buffer, offset, length);
}

export function allocateBytes(size: number): Bytes {
  return new Uint8Array(size);
}

export function copyInBulk(target: Bytes, at: number, source: Uint8Array): void {
  target.set(source, at);
}

export const forbidTransfer: ((buffer: ArrayBufferLike) => void) | undefined = undefined;

export function utf8Length(text: string): number {
  return encoder.encode(text).length;
}

// Browsers refuse shared memory in `encodeInto` and `decode`, so these two go through a copy.

export function writeUtf8(target: Bytes, at: number, _room: number, text: string): number {
  const encoded = encoder.encode(text);
  target.set(encoded, at);
  return encoded.length;
}

export function readUtf8(bytes: Bytes, start: number, end: number): string {
  return decoder.decode(bytes.slice(start, end));
}

/** `TextDecoder` will not do: its Latin-1 is Windows-1252, and it replaces lone surrogates. */
function textOf(codes: Uint8Array | Uint16Array): string {
  let text = '';
  for (let at = 0; at < codes.length; at += CODES_PER_CALL)
    text += String.fromCharCode(...codes.subarray(at, at + CODES_PER_CALL));
  return text;
}

export function readLatin1(bytes: Bytes, start: number, end: number): string {
  return textOf(bytes.subarray(start, end));
}

export function readUtf16(bytes: Bytes, start: number, end: number, littleEndian: boolean): string {
  const view = new DataView(bytes.buffer, bytes.byteOffset + start, end - start);
  return textOf(
    new Uint16Array((end - start) / 2).map((_, index) => view.getUint16(2 * index, littleEndian)),
  );
}

export function toBase64(bytes: Uint8Array): string {
  return btoa(textOf(bytes));
}

export function fromBase64(text: string): Uint8Array {
  try {
    // `atob` takes all of the padding or none, and Node also a part.
    return Uint8Array.from(atob(text.replace(/==?$/, '')), (char) => char.charCodeAt(0));
  } catch {
    return new Uint8Array(0);
  }
}

export function isMap(value: unknown): value is ReadonlyMap<unknown, unknown> {
  try {
    // It throws for all but a real Map.
    Map.prototype.has.call(value, undefined);
    return true;
  } catch {
    return false;
  }
}

export function isUint8Array(value: unknown): value is Uint8Array {
  return ArrayBuffer.isView(value) && (value as Uint8Array)[Symbol.toStringTag] === 'Uint8Array';
}

export function describeValue(value: unknown, levels = SHOWN_LEVELS): string {
  if (typeof value === 'string') return JSON.stringify(shorten(value));
  if (typeof value === 'bigint') return `${value}n`;
  if (typeof value === 'function') return '[Function]';
  if (typeof value !== 'object' || value === null) return Object.is(value, -0) ? '-0' : String(value);
  const isList = Array.isArray(value);
  const kind = Object.prototype.toString.call(value).slice('[object '.length, -1);
  if (levels === 0 || (!isList && kind !== 'Object')) return `[${kind}]`;
  const keys = isList ? Array.from(value.slice(0, SHOWN_PARTS + 1).keys(), String) : Object.keys(value);
  const parts = keys.slice(0, SHOWN_PARTS).map((key) => {
    // A getter is not run, since it may throw.
    const property = Object.getOwnPropertyDescriptor(value, key);
    const shown = property?.get ? '[Getter]' : describeValue(property?.value, levels - 1);
    return isList ? shown : `${shorten(key)}: ${shown}`;
  });
  if (keys.length > SHOWN_PARTS) parts.push('…');
  const inside = parts.length > 0 ? ` ${parts.join(', ')} ` : '';
  return isList ? `[${inside}]` : `{${inside}}`;
}

function shorten(text: string): string {
  return text.length > SHOWN_CHARACTERS ? `${text.slice(0, SHOWN_CHARACTERS)}…` : text;
}
