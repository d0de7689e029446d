// The handshake of a match on the wire: JSON in a private submessage of the discovery sockets.
import { MAX_CONSUMERS } from '../ring/layout.js';
import type { SlotClaim, Start } from '../ring/slots.js';
import { after } from '../core/clock.js';
import type { Accept, Decline, Inquire, Invite, Replayed, Request } from '../matching/messages.js';
import type { Guid } from '../rtps/messages/guid.js';
import { crowd, minRepeatPeriod, SLOWDOWN } from './discovery-backoff.js';

export type LinkMessage = (Invite | Request | Accept | Decline | Inquire | Replayed) & {
  readonly writer: Guid;
  readonly reader: Guid;
};

export const isForReader = ({ type }: Pick<LinkMessage, 'type'>): boolean =>
  type === 'invite' || type === 'accept' || type === 'replayed';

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
    const { v, type, writer, reader, nonce, epoch, reason, resumeAt, wasLeft, owedFrom } = message;
    const { claim, start } = message as { claim?: SlotClaim; start?: Start };
    const fromWriter = isForReader({ type });
    const valid =
      v === VERSION &&
      (fromWriter
        ? type === 'replayed' || isCount(epoch)
        : ['request', 'decline', 'inquire'].includes(type)) &&
      (type === 'invite' || isCount(nonce)) &&
      isEntity(writer) &&
      isEntity(reader) &&
      (typeof reason === 'string' || (reason === undefined && type !== 'decline')) &&
      [resumeAt, owedFrom].every((seq) => seq === undefined || (isCount(seq) && seq > 0)) &&
      (wasLeft === undefined || wasLeft === true) &&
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
  #cancel: (() => void) | undefined;

  start(action: () => void, delay = 50): void {
    this.stop();
    crowd.size++;
    const period = Math.max(delay, minRepeatPeriod());
    let postponed = 0;
    const again = (): void => {
      if (crowd.backlogs > 0 && ++postponed < SLOWDOWN) this.#cancel = after(period, again);
      else this.start(action, Math.min(2 * delay, 1000));
    };
    this.#cancel = after(period, again);
    action();
  }

  stop(): void {
    if (this.#cancel) crowd.size--;
    this.#cancel?.();
    this.#cancel = undefined;
  }
}
