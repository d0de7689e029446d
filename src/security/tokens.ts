// Tokens and ParticipantGenericMessage on the wire (DDS Security 1.1, 7.2.3 to 7.2.6).
import { asBuffer, ByteReader, ByteWriter } from '../core/bytes.js';
import { MalformedError } from '../core/errors.js';
import { guidFromBytes, guidToBytes, type Guid } from '../rtps/messages/guid.js';

/** Tokens in a message, and properties of either kind in a token. */
const MAX_ENTRIES = 64;
const CDR_LE = 1;

export const GUID_UNKNOWN: Guid = '0'.repeat(32);

export type BinaryProperties = readonly (readonly [name: string, value: Uint8Array])[];

/** The specification's DataHolder. */
export interface Token {
  readonly classId: string;
  readonly properties: readonly (readonly [name: string, value: string])[];
  readonly binary: BinaryProperties;
}

export interface MessageIdentity {
  readonly source: Guid;
  readonly seq: bigint;
}

export interface GenericMessage {
  readonly classId: string;
  readonly identity: MessageIdentity;
  readonly related?: MessageIdentity | undefined;
  readonly participant: Guid;
  readonly toEndpoint?: Guid | undefined;
  readonly fromEndpoint?: Guid | undefined;
  readonly tokens: readonly Token[];
}

/** What is hashed, signed or used as a key is big-endian. */
export class BigEndianWriter extends ByteWriter {
  override u16(value: number): this {
    return this.align(2)
      .u8(value >> 8)
      .u8(value & 0xff);
  }

  override u32(value: number): this {
    return this.align(4)
      .u16(value >>> 16)
      .u16(value & 0xffff);
  }
}

export const tokenOf = (classId: string, binary: BinaryProperties = []): Token => ({
  classId,
  properties: [],
  binary,
});

export function findBinary(token: Token | undefined, name: string): Buffer | undefined {
  const found = token?.binary.find(([other]) => other === name);
  return found && asBuffer(found[1]);
}

export function binaryOf(token: Token | undefined, name: string, size?: number): Buffer {
  const value = findBinary(token, name);
  if (value && (size === undefined || value.length === size)) return value;
  throw new MalformedError(`It has no valid ${name}.`);
}

export function writeBinaryProperties<W extends ByteWriter>(writer: W, list: BinaryProperties): W {
  writer.u32(list.length);
  for (const [name, value] of list) writer.string(name).octets(value);
  return writer;
}

export function writeToken<W extends ByteWriter>(writer: W, { classId, properties, binary }: Token): W {
  writer.string(classId).u32(properties.length);
  for (const [name, value] of properties) writer.string(name).string(value);
  return writeBinaryProperties(writer, binary);
}

function readList<T>(reader: ByteReader, read: () => T): T[] {
  const length = reader.u32();
  if (length <= MAX_ENTRIES) return Array.from({ length }, read);
  throw new MalformedError(`It has a list of ${length} entries, but the limit is ${MAX_ENTRIES}.`);
}

function readToken(reader: ByteReader): Token {
  return {
    classId: reader.string(),
    properties: readList(reader, () => [reader.string(), reader.string()] as const),
    binary: readList(reader, () => [reader.string(), reader.octets()] as const),
  };
}

export function writeMessage(message: GenericMessage): Uint8Array {
  const writer = new ByteWriter();
  for (const { source, seq } of [message.identity, message.related ?? { source: GUID_UNKNOWN, seq: 0n }]) {
    writer.bytes(guidToBytes(source));
    writer.u32(Number(seq & 0xffffffffn)).u32(Number(seq >> 32n));
  }
  for (const guid of [message.participant, message.toEndpoint, message.fromEndpoint])
    writer.bytes(guidToBytes(guid ?? GUID_UNKNOWN));
  writer.string(message.classId).u32(message.tokens.length);
  for (const token of message.tokens) writeToken(writer, token);
  return Buffer.concat([Uint8Array.of(0, CDR_LE, 0, 0), writer.align(4).finish()]);
}

/** Throws `MalformedError`. */
export function readMessage(payload: Uint8Array): GenericMessage {
  if (payload[0] !== 0 || !(payload[1] <= CDR_LE)) throw new MalformedError('It is not plain CDR.');
  const reader = new ByteReader(payload.subarray(4), payload[1] === CDR_LE);
  const guid = (): Guid => guidFromBytes(reader.bytes(16));
  const identity = (): MessageIdentity => {
    const [source, seq] = [guid(), asBuffer(reader.bytes(8))];
    return { source, seq: reader.littleEndian ? seq.readBigUInt64LE() : seq.readBigUInt64BE() };
  };
  return {
    identity: identity(),
    related: identity(),
    participant: guid(),
    toEndpoint: guid(),
    fromEndpoint: guid(),
    classId: reader.string(),
    tokens: readList(reader, () => readToken(reader)),
  };
}
