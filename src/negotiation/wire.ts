// The handshake of a match on the wire: JSON in a private submessage of the discovery sockets.
import type {
  Accept,
  Answer,
  Decline,
  Grant,
  Inquire,
  Invite,
  Query,
  Question,
  Replayed,
  Request,
  Verdict,
  Wish,
} from '../matching/messages.js';
import type { Guid } from '../rtps/messages/guid.js';

export type NegotiationMessage = (
  Invite | Request | Accept | Decline | Inquire | Replayed | Question | Answer | Query | Verdict
) & {
  readonly writer: Guid;
  readonly reader: Guid;
};

export const isForReader = ({ type }: Pick<NegotiationMessage, 'type'>): boolean =>
  type === 'invite' || type === 'accept' || type === 'replayed' || type === 'answer' || type === 'verdict';

const VERSION = 1;
const MAX_REASON = 300;
const MAX_MESSAGE = 2048;
const VERDICTS = ['empty', 'busy', 'refused'];

/** JSON, cut to `room` bytes by shortening the reason, and padded with spaces to a whole word. */
export function encodeNegotiation(message: NegotiationMessage, room: number): Uint8Array {
  const { writer, reader } = message;
  let reason = 'reason' in message ? message.reason?.slice(0, MAX_REASON) : undefined;
  for (;;) {
    // The receiver knows both prefixes: its own and the sender's.
    const text = JSON.stringify({
      ...message,
      v: VERSION,
      writer: writer.slice(24),
      reader: reader.slice(24),
      reason,
    });
    const size = Buffer.byteLength(text);
    if (size + 3 <= room || !reason) return Buffer.from(text + ' '.repeat(-size & 3));
    reason = reason.slice(0, Math.max(0, reason.length - (size + 3 - room)));
  }
}

const isCount = (value: unknown): boolean => Number.isSafeInteger(value) && (value as number) >= 0;
const isEntity = (value: unknown): boolean => typeof value === 'string' && /^[0-9a-f]{8}$/.test(value);

/** Nothing for a message that is not valid, or is of another version. A ring has `slots` slots. */
export function decodeNegotiation(
  body: Uint8Array,
  from: string,
  to: string,
  slots: number,
): NegotiationMessage | undefined {
  try {
    if (body.length > MAX_MESSAGE) return undefined;
    const message = JSON.parse(Buffer.from(body).toString()) as Record<string, never>;
    const { v, type, writer, reader, nonce, epoch, reason, resumeAt, wasLeft, owedFrom, follows, verdict } =
      message;
    const { claim, start } = message as Wish & Grant;
    const fromWriter = isForReader({ type });
    const valid =
      v === VERSION &&
      (fromWriter
        ? type === 'replayed' || type === 'answer' || type === 'verdict' || isCount(epoch)
        : ['request', 'decline', 'inquire', 'question', 'query'].includes(type)) &&
      (type === 'invite' || isCount(nonce)) &&
      (type !== 'question' || typeof message.about === 'string') &&
      (type !== 'answer' || typeof message.knows === 'boolean') &&
      (type !== 'verdict' || VERDICTS.includes(verdict)) &&
      isEntity(writer) &&
      isEntity(reader) &&
      (typeof reason === 'string' || (reason === undefined && type !== 'decline')) &&
      [resumeAt, owedFrom].every((seq) => seq === undefined || (isCount(seq) && seq > 0)) &&
      [wasLeft, follows].every((flag) => flag === undefined || flag === true) &&
      (claim === undefined || (isCount(claim.index) && claim.index < slots && isCount(claim.generation))) &&
      (start === undefined || [start.position, start.seq, start.joinedAt].every(isCount));
    if (!valid) return undefined;
    const [writerPrefix, readerPrefix] = fromWriter ? [from, to] : [to, from];
    return { ...message, writer: writerPrefix + writer, reader: readerPrefix + reader } as NegotiationMessage;
  } catch {
    return undefined;
  }
}
