// A sample's headers: a vendor-specific inline parameter, which other implementations skip (RTPS 2.5, 9.6.2.2.1).
//
//   0  u16 id      4  "WEFT"
//   2  u16 length  8  in UTF-8: name, 0, value, 0, and so on; then zeros up to a multiple of 4
//
// No name is empty, so the padding ends the list. The parameter is kept whole, as it travels and as it is stored.
import { ddsError } from '../../core/errors.js';
import { MAX_HEADER_BYTES, textOf, type SampleHeaders } from '../../core/headers.js';

export type { SampleHeaders };

/** @internal */
export const PID_HEADERS = 0xb748;
/** @internal */
export const HEADERS_START = 8;
/** What a datagram needs beside the headers: its own, all other inline QoS of a sample, and a fragment. */
const DATAGRAM_OVERHEAD = 360;
const MARK = 0x54464557;

/** @internal The bytes of headers that datagrams of this size can carry. */
export const headerRoom = (maxDatagram: number): number =>
  Math.min(MAX_HEADER_BYTES, maxDatagram - DATAGRAM_OVERHEAD);

/** @internal The parameter, or nothing for no headers. It must fit datagrams of `maxDatagram` bytes. */
export function encodeHeaders(headers: SampleHeaders, maxDatagram: number): Buffer | undefined {
  const text = textOf(headers);
  if (text === '') return undefined;
  const size = Buffer.byteLength(text);
  const limit = headerRoom(maxDatagram);
  if (size > limit) {
    const cause =
      limit < MAX_HEADER_BYTES
        ? `, since maxDatagram or the path to a reader leaves ${maxDatagram} for a message`
        : '';
    throw ddsError(
      'too-large',
      `A sample has ${size} bytes of headers; the limit is ${limit}${cause}. Shorten them, or move some into the type.`,
    );
  }
  const bytes = Buffer.allocUnsafe(HEADERS_START + ((size + 3) & ~3));
  bytes.writeUInt32LE(0, bytes.length - 4);
  bytes.writeUInt16LE(PID_HEADERS, 0);
  bytes.writeUInt16LE(bytes.length - 4, 2);
  bytes.writeUInt32LE(MARK, 4);
  bytes.write(text, HEADERS_START);
  return bytes;
}

/** @internal Whether a parameter with this id is Weft's. Any vendor may use the id for something else. */
export const isHeaders = (parameter: Buffer): boolean =>
  parameter.length > HEADERS_START && parameter.readUInt32LE(4) === MARK;

/** @internal */
export function decodeHeaders(parameter: Buffer): SampleHeaders {
  const text = parameter.toString('utf8', HEADERS_START);
  const headers: Record<string, string> = {};
  for (let at = 0; ;) {
    const middle = text.indexOf('\0', at);
    const end = middle > at ? text.indexOf('\0', middle + 1) : -1;
    if (end < 0) return Object.freeze(headers);
    headers[text.slice(at, middle)] = text.slice(middle + 1, end);
    at = end + 1;
  }
}
