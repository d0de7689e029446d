// The private inline parameter of each change in an answer to a topic query. Only a query's hidden writer sends it,
// and only to that query's hidden reader. It is little-endian:
//
//   0  u32 kind      12  f64 value      20  only from a durability service: the writer's GUID, and its run (8 bytes)
//   4  f64 seq
import { asBuffer, type Parameter } from '../../core/bytes.js';
import { MalformedError } from '../../core/errors.js';

const PID_ANSWER = 0xb7a1;
const SIZE = 20;
const ORIGIN_SIZE = 24;

export const NoteKind = {
  /** The writer's change `seq`, whose lifespan ends at `value`. */
  change: 0,
  /** The history is complete. It ended at `seq`. */
  complete: 1,
  /** `value` changes up to `seq` had left the history before they could be judged. */
  missed: 2,
  /** The writer has closed, and wrote nothing more. */
  closed: 3,
} as const;

export interface AnswerNote {
  readonly kind: number;
  readonly seq: number;
  readonly value: number;
  /** The writer of a change that a durability service has kept. */
  readonly origin?: { readonly guid: string; readonly run: string } | undefined;
}

export function writeNote({ kind, seq, value, origin }: AnswerNote): Parameter {
  const bytes = Buffer.alloc(origin ? SIZE + ORIGIN_SIZE : SIZE);
  bytes.writeUInt32LE(kind, 0);
  bytes.writeDoubleLE(seq, 4);
  bytes.writeDoubleLE(value, 12);
  if (origin) bytes.write(origin.guid + origin.run, SIZE, 'hex');
  return { id: PID_ANSWER, value: bytes };
}

/** Throws `MalformedError`. */
export function readNote(parameters: readonly Parameter[] | undefined): AnswerNote {
  const found = parameters?.find(({ id }) => id === PID_ANSWER)?.value;
  if (!found || found.length < SIZE) throw new MalformedError('It does not say what it answers.');
  const bytes = asBuffer(found);
  const [kind, seq, value] = [bytes.readUInt32LE(0), bytes.readDoubleLE(4), bytes.readDoubleLE(12)];
  const isCount = (count: number): boolean => Number.isSafeInteger(count) && count >= 0;
  if (!isCount(seq) || (kind === NoteKind.missed ? !isCount(value) : Number.isNaN(value)))
    throw new MalformedError('Its numbers are not valid.');
  if (bytes.length < SIZE + ORIGIN_SIZE) return { kind, seq, value };
  const origin = bytes.toString('hex', SIZE, SIZE + ORIGIN_SIZE);
  return { kind, seq, value, origin: { guid: origin.slice(0, 32), run: origin.slice(32) } };
}
