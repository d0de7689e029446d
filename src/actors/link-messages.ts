// What two Weft participants tell each other to connect a writer and a reader that discovery has matched.
//
//   writer                                reader
//     | -- invite(epoch) ------------------> |   repeated until it is answered
//     | <-- request(nonce, slot or UDP) ---- |   the reader is ready to receive; repeated too
//     | -- accept(nonce, epoch, start) ----> |   the writer counts the reader from here on
//     | <-- decline(reason) ---------------- |   the reader does not want the writer
//
// So both sides agree on the transport, and neither reports a match before a sample would arrive. The
// messages may be lost, doubled or late. A new `epoch` means that the writer has forgotten the reader, and a
// greater `nonce` that the reader starts afresh.
import type { SlotClaim, Start } from '../channel/slots.js';
import { MAX_CONSUMERS } from '../channel/layout.js';
import type { Guid } from '../rtps/guid.js';
import { crowd, minRepeatPeriod, SLOWDOWN } from './crowd.js';

interface Pair {
  readonly writer: Guid;
  readonly reader: Guid;
}

export interface Invite extends Pair {
  readonly type: 'invite';
  readonly epoch: number;
}

export interface Request extends Pair {
  readonly type: 'request';
  readonly nonce: number;
  /** The slot that the reader has claimed in the writer's ring. Without one, `reason` says why. */
  readonly claim?: SlotClaim;
  readonly reason?: string;
  /** The reader leaves shared memory, and needs the samples from here on. */
  readonly resumeAt?: number;
}

export interface Accept extends Pair {
  readonly type: 'accept';
  readonly nonce: number;
  readonly epoch: number;
  /** Absent for UDP, and when the writer could not admit the claim: then `reason` says why. */
  readonly start?: Start;
  readonly reason?: string;
}

export interface Decline extends Pair {
  readonly type: 'decline';
  readonly nonce: number;
  readonly reason: string;
}

export type LinkMessage = Invite | Request | Accept | Decline;

const VERSION = 1;
const MAX_REASON = 300;
const MAX_MESSAGE = 2048;

/** JSON, cut to `room` bytes by shortening the reason, and padded with spaces to a whole word. */
export function encodeLinkMessage(message: LinkMessage, room: number): Uint8Array {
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

/** Nothing for a message that is not valid, or is of another version. */
export function decodeLinkMessage(body: Uint8Array, from: string, to: string): LinkMessage | undefined {
  try {
    if (body.length > MAX_MESSAGE) return undefined;
    const message = JSON.parse(Buffer.from(body).toString()) as Record<string, never>;
    const { v, type, writer, reader, nonce, epoch, reason, resumeAt } = message;
    const { claim, start } = message as { claim?: SlotClaim; start?: Start };
    const fromWriter = type === 'invite' || type === 'accept';
    const valid =
      v === VERSION &&
      (fromWriter ? isCount(epoch) : type === 'request' || type === 'decline') &&
      (type === 'invite' || isCount(nonce)) &&
      isEntity(writer) &&
      isEntity(reader) &&
      (typeof reason === 'string' || (reason === undefined && type !== 'decline')) &&
      (resumeAt === undefined || (isCount(resumeAt) && resumeAt > 0)) &&
      (claim === undefined ||
        (isCount(claim.index) && claim.index < MAX_CONSUMERS && isCount(claim.generation))) &&
      (start === undefined || [start.position, start.seq, start.joinedAt].every(isCount));
    if (!valid) return undefined;
    const [writerPrefix, readerPrefix] = fromWriter ? [from, to] : [to, from];
    return { ...message, writer: writerPrefix + writer, reader: readerPrefix + reader } as LinkMessage;
  } catch {
    return undefined;
  }
}

/** Repeats an action, less and less often, until it is stopped. */
export class Retry {
  #timer: NodeJS.Timeout | undefined;

  start(action: () => void, delay = 50): void {
    this.stop();
    crowd.size++;
    let postponed = 0;
    const again = (): void => {
      if (crowd.backlogs > 0 && ++postponed < SLOWDOWN) this.#timer?.refresh();
      else this.start(action, Math.min(2 * delay, 1000));
    };
    this.#timer = setTimeout(again, Math.max(delay, minRepeatPeriod())).unref();
    action();
  }

  stop(): void {
    if (this.#timer) crowd.size--;
    clearTimeout(this.#timer);
    this.#timer = undefined;
  }
}
