// Samples on their way to a thread of a processor, in memory that both see and that is reused.
//
//   0  i32  the index of the sample that the handler has now; -1 between tasks
//   8  one row of f64 for each sample (see `Column`)
//   then the payloads, each at a multiple of 8, as their writers encoded them
import type { Codec } from '../../cdr/codec.js';
import { copyBytes, memoryOf, type Memory } from '../../cdr/memory.js';
import type { TypeNode } from '../../types/model.js';
import type { InstanceState, Sample, SampleInfo } from '../../dcps/subscription/sample.js';
import { shapeOf } from '../../dcps/topic/shape.js';

const HEADER_SIZE = 8;
const MIN_SIZE = 2 ** 16;
const STATES: readonly InstanceState[] = ['alive', 'notAliveDisposed', 'notAliveNoWriters'];
const Flag = { valid: 4, read: 8, isNew: 16 } as const;
const STATE_MASK = 3;
const Column = {
  start: 0,
  end: 1,
  flags: 2,
  writer: 3,
  sourceTimestamp: 4,
  receptionTimestamp: 5,
  instanceHandle: 6,
  sequenceNumber: 7,
  disposedGenerationCount: 8,
  noWritersGenerationCount: 9,
  sampleRank: 10,
  generationRank: 11,
  absoluteGenerationRank: 12,
} as const;
const COLUMNS = 13;

export const IDLE = -1;

type Annotations = Pick<SampleInfo, 'identity' | 'relatedIdentity' | 'headers' | 'topicQuery'>;

export interface Batch {
  readonly buffer: SharedArrayBuffer;
  readonly count: number;
  /** The GUIDs that the rows refer to. */
  readonly writers: readonly string[];
  /** By index, for the samples that have any. */
  readonly annotations: ReadonlyMap<number, Annotations> | undefined;
}

const padded = (size: number): number => Math.ceil(size / 8) * 8;

export const progressOf = ({ buffer }: Batch): Int32Array => new Int32Array(buffer, 0, 1);

/** Packs samples whose data is a payload, or a serialized key if it is not valid, into `spare` if they fit. */
export function packBatch(
  samples: readonly Sample<Uint8Array>[],
  spare: SharedArrayBuffer | undefined,
): Batch {
  const count = samples.length;
  let at = HEADER_SIZE + 8 * COLUMNS * count;
  const size = samples.reduce((sum, { data }) => sum + padded(data.length), at);
  const buffer =
    spare && spare.byteLength >= size ? spare : new SharedArrayBuffer(Math.max(MIN_SIZE, padded(1.5 * size)));
  const bytes = Buffer.from(buffer);
  const rows = new Float64Array(buffer, HEADER_SIZE, COLUMNS * count);
  const writers: string[] = [];
  let annotations: Map<number, Annotations> | undefined;
  samples.forEach(({ data, info }, index) => {
    const row = index * COLUMNS;
    const writer = writers.lastIndexOf(info.publicationHandle);
    copyBytes(bytes, at, data, 0, data.length);
    rows[row + Column.start] = at;
    rows[row + Column.end] = at + data.length;
    rows[row + Column.flags] =
      STATES.indexOf(info.instanceState) |
      (info.valid ? Flag.valid : 0) |
      (info.sampleState === 'read' ? Flag.read : 0) |
      (info.viewState === 'new' ? Flag.isNew : 0);
    rows[row + Column.writer] = writer < 0 ? writers.push(info.publicationHandle) - 1 : writer;
    rows[row + Column.sourceTimestamp] = info.sourceTimestamp;
    rows[row + Column.receptionTimestamp] = info.receptionTimestamp;
    rows[row + Column.instanceHandle] = info.instanceHandle;
    rows[row + Column.sequenceNumber] = info.sequenceNumber;
    rows[row + Column.disposedGenerationCount] = info.disposedGenerationCount;
    rows[row + Column.noWritersGenerationCount] = info.noWritersGenerationCount;
    rows[row + Column.sampleRank] = info.sampleRank;
    rows[row + Column.generationRank] = info.generationRank;
    rows[row + Column.absoluteGenerationRank] = info.absoluteGenerationRank;
    const { identity, relatedIdentity, headers, topicQuery } = info;
    if (identity || relatedIdentity || headers || topicQuery)
      (annotations ??= new Map()).set(index, {
        ...(identity && { identity }),
        ...(relatedIdentity && { relatedIdentity }),
        ...(headers && { headers }),
        ...(topicQuery && { topicQuery }),
      });
    at += padded(data.length);
  });
  return { buffer, count, writers, annotations };
}

export class BatchReader {
  readonly #writers: readonly string[];
  readonly #annotations: Batch['annotations'];
  readonly #rows: Float64Array;
  readonly #memory: Memory;
  readonly #type: TypeNode;
  readonly #codec: Codec;

  constructor({ buffer, count, writers, annotations }: Batch, type: TypeNode, codec: Codec) {
    this.#writers = writers;
    this.#annotations = annotations;
    this.#rows = new Float64Array(buffer, HEADER_SIZE, COLUMNS * count);
    this.#memory = memoryOf(buffer);
    this.#type = type;
    this.#codec = codec;
  }

  /** Throws `MalformedError`. */
  sample(index: number): Sample {
    const rows = this.#rows;
    const row = index * COLUMNS;
    const flags = rows[row + Column.flags];
    const info: SampleInfo = {
      valid: (flags & Flag.valid) !== 0,
      sampleState: flags & Flag.read ? 'read' : 'notRead',
      viewState: flags & Flag.isNew ? 'new' : 'notNew',
      instanceState: STATES[flags & STATE_MASK],
      sourceTimestamp: rows[row + Column.sourceTimestamp],
      receptionTimestamp: rows[row + Column.receptionTimestamp],
      instanceHandle: rows[row + Column.instanceHandle],
      publicationHandle: this.#writers[rows[row + Column.writer]],
      sequenceNumber: rows[row + Column.sequenceNumber],
      disposedGenerationCount: rows[row + Column.disposedGenerationCount],
      noWritersGenerationCount: rows[row + Column.noWritersGenerationCount],
      sampleRank: rows[row + Column.sampleRank],
      generationRank: rows[row + Column.generationRank],
      absoluteGenerationRank: rows[row + Column.absoluteGenerationRank],
    };
    if (this.#annotations) Object.assign(info, this.#annotations.get(index));
    const start = rows[row + Column.start];
    const end = rows[row + Column.end];
    const data = info.valid
      ? this.#codec.decode(this.#memory, start, end)
      : shapeOf(this.#type).blank(this.#codec.decodeKey(this.#memory, start, end));
    return { data, info };
  }
}
