// A transport over any byte stream: a serial port, a pipe, a TCP socket.
//
// Frames are delimited as in SLIP (RFC 1055), so a receiver that joins in the middle of one, or loses bytes,
// is in step again at the next frame.
import type { Readable, Writable } from 'node:stream';
import type { Transport } from 'weft-dds';

const END = 0xc0;
const ESCAPE = 0xdb;
const ESCAPED_END = 0xdc;
const ESCAPED_ESCAPE = 0xdd;
const MAX_FRAME = 1024;
/** A link may lose frames, so a full stream drops them. Weft sends reliable samples again. */
const MAX_QUEUED_BYTES = 64 * 1024;

function encode(frame: Uint8Array): Uint8Array {
  const bytes = [END];
  for (const byte of frame) {
    if (byte === END) bytes.push(ESCAPE, ESCAPED_END);
    else if (byte === ESCAPE) bytes.push(ESCAPE, ESCAPED_ESCAPE);
    else bytes.push(byte);
  }
  return Uint8Array.from([...bytes, END]);
}

function decoder(receive: (frame: Uint8Array) => void): (chunk: Uint8Array) => void {
  const frame = new Uint8Array(MAX_FRAME);
  let length = 0;
  let escaped = false;
  return (chunk) => {
    for (const byte of chunk) {
      if (byte === END) {
        if (length > 0 && length <= MAX_FRAME) receive(frame.subarray(0, length));
        length = 0;
      } else if (escaped) frame[length++] = byte === ESCAPED_END ? END : ESCAPE;
      else if (byte !== ESCAPE) frame[length++] = byte;
      escaped = byte === ESCAPE;
    }
  };
}

export function streamTransport(address: number, input: Readable, output: Writable): Transport {
  return {
    address,
    maxDatagram: MAX_FRAME,
    open(receive) {
      input.on('data', decoder(receive));
      // The other end may go first.
      output.on('error', () => {});
    },
    send(frame) {
      if (output.writableLength < MAX_QUEUED_BYTES) output.write(encode(frame));
    },
    close() {
      input.destroy();
      output.end();
    },
  };
}
