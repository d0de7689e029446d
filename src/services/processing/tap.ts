// A reader while a processor has it.
//
// Samples stay in the reader's cache until a thread is free, so that its history, its limits and the back-pressure
// on its writers work as ever. The cache needs only their keys. So a sample is decoded up to its last key member,
// and carries its payload along.
//
// Invariant: the samples of an instance are in at most one batch at a time.
import { serialize } from 'node:v8';
import { codecFor, type Codec, type Encoder } from '../../cdr/codec.js';
import { compileDecode } from '../../cdr/decode.js';
import { copyBytes, memoryOf, type Memory } from '../../cdr/memory.js';
import { payloadDecoder, type Decode } from '../../cdr/payload.js';
import { messageOf } from '../../core/errors.js';
import { allMembers, resolve, type TypeNode } from '../../types/model.js';
import { ContentFilteredTopic } from '../../dcps/topic/filtered-topic.js';
import type { Reader } from '../../dcps/subscription/reader.js';
import type { Sample } from '../../dcps/subscription/sample.js';
import type { Task } from './handler.js';
import type { Taker } from '../../dcps/subscription/reader-core.js';
import type { Entry } from '../../dcps/subscription/cache/entries.js';
import { isJson, schemasOf } from '../../types/carriers.js';

/** A batch ends with the sample that takes it past this. */
export const MAX_BATCH_BYTES = 2 ** 20;
/** How many samples of busy instances are passed over in search of another instance. */
const MAX_LOOKAHEAD = 65_536;
const PAYLOAD = Symbol('payload');

interface WithPayload {
  [PAYLOAD]?: Uint8Array;
}

const sharedTypes = new WeakMap<TypeNode, Task['type']>();
let lastTypeId = 0;

function share(type: TypeNode): Task['type'] {
  let shared = sharedTypes.get(type);
  if (shared) return shared;
  const serialized = serialize(type);
  shared = { id: ++lastTypeId, bytes: new Uint8Array(new SharedArrayBuffer(serialized.length)) };
  shared.bytes.set(serialized);
  sharedTypes.set(type, shared);
  return shared;
}

/** Decodes as little of a sample as gives its key. */
function keyDecoder(type: TypeNode): Decode {
  const node = resolve(type);
  if (node.kind !== 'struct') return codecFor(type).decode;
  const all = allMembers(node);
  // A mutable struct is in any order, and a member that is left out may be one that must be understood.
  const needed = node.extensibility === 'mutable' ? all.length : all.findLastIndex(({ key }) => key) + 1;
  const head = { ...node, base: undefined, members: all.slice(0, needed) };
  return payloadDecoder(type, (options) => compileDecode(head, options));
}

export class Tap implements Taker {
  readonly reader: Reader;
  readonly type: TypeNode;
  readonly sharedType: Task['type'];
  readonly wake: () => void;
  /** The batches that threads have. */
  running = 0;

  readonly #codec: Codec;
  readonly #decodeKey: Decode;
  readonly #stateChanges: boolean;
  readonly #hasSchemas: boolean;
  /** Without schemas, whose output need not be their input. */
  readonly #encoder: Encoder;
  /** By key, since an instance that is forgotten and comes back is a new object. */
  readonly #busy = new Map<unknown, Entry['instance']>();
  /** Set once it drains: the samples that are still to be handled. */
  #owed: Set<Entry> | undefined;

  constructor(reader: Reader, type: TypeNode, stateChanges: boolean, wake: () => void) {
    this.reader = reader;
    this.type = type;
    this.sharedType = share(type);
    this.wake = wake;
    this.#codec = codecFor(type);
    this.#stateChanges = stateChanges;
    this.#hasSchemas = schemasOf(type).length > 0;
    this.#encoder = codecFor(this.#hasSchemas ? structuredClone(type) : type).encoder('xcdr2');
    this.#decodeKey =
      reader.topic instanceof ContentFilteredTopic && !isJson(type) ? this.#codec.decode : keyDecoder(type);
  }

  decode(memory: Memory, start: number, end: number): unknown {
    const { qos, subscriber } = this.reader;
    // These policies keep samples outside the cache, where `release` could not make them whole again.
    if (qos.timeBasedFilter > 0 || subscriber.qos.presentation.coherentAccess)
      return this.#codec.decode(memory, start, end);
    // The threads have no schema, so the check is made here.
    if (this.#hasSchemas) this.#codec.decode(memory, start, end);
    const data = this.#decodeKey(memory, start, end) as WithPayload;
    data[PAYLOAD] = copyOut(memory, start, end);
    return data;
  }

  /** Whether a sample is left that the processor must handle. */
  get hasWork(): boolean {
    const { first } = this.reader.cache.store;
    return first !== undefined && !this.reader.failure && (this.#owed?.has(first) ?? true);
  }

  /**
   * Takes up to `most` samples of instances that no thread has, as payloads. It takes an instance's samples together,
   * and no more than one thread's share, so that the other threads find instances too.
   */
  take(most: number, threads: number): { samples: Sample<Uint8Array>[]; done(): void } | undefined {
    const { cache, access } = this.reader;
    const busy = this.#busy;
    cache.expire();
    if (!this.hasWork || this.#allBusy()) return undefined;
    const share = Math.min(most, Math.ceil(cache.size / threads));
    const entries: Entry[] = [];
    const keys: unknown[] = [];
    const wanted = (entry: Entry | undefined): entry is Entry =>
      entry !== undefined &&
      entries.length < share &&
      bytes < MAX_BATCH_BYTES &&
      (this.#owed?.has(entry) ?? true);
    let bytes = 0;
    let passed = 0;
    for (let oldest = cache.store.first; wanted(oldest) && passed++ < MAX_LOOKAHEAD; oldest = oldest.next) {
      const { instance } = oldest;
      if (busy.has(instance.instanceKey)) continue;
      busy.set(instance.instanceKey, instance);
      keys.push(instance.instanceKey);
      for (let entry: Entry | undefined = oldest; wanted(entry); entry = entry.nextOfInstance) {
        entries.push(entry);
        bytes += entry.size;
      }
    }
    if (entries.length === 0) return undefined;
    const taken = access.take(entries, (entry) => this.#payloadOf(entry)) as Sample<Uint8Array>[];
    this.running++;
    return {
      samples: this.#stateChanges ? taken : taken.filter(({ info }) => info.valid),
      done: () => {
        this.running--;
        for (const key of keys) busy.delete(key);
      },
    };
  }

  /** Spares the search when a few instances, or the one of a type without a key, have all of the samples. */
  #allBusy(): boolean {
    const { count, validCount } = this.reader.cache.store;
    let waiting = 0;
    for (const instance of this.#busy.values()) waiting += instance.validCount;
    return waiting === validCount && validCount === count;
  }

  #payloadOf({ valid, data, extras, instance }: Entry): Uint8Array | undefined {
    const encoder = this.#encoder;
    if (!valid) return this.#stateChanges ? encoder.encodeKey(instance.key) : undefined;
    if (extras?.held) {
      const { memory, start, end } = extras.held;
      const payload = copyOut(memory, start, end);
      extras.held.release();
      return payload;
    }
    const payload = (data as WithPayload | null)?.[PAYLOAD];
    if (payload) return payload;
    // It was decoded before the reader was attached, or a join has made it.
    const bytes = Buffer.allocUnsafe(encoder.size(data));
    return bytes.subarray(0, encoder.encode(data, memoryOf(bytes), 0, bytes.length));
  }

  /** From now on only what has arrived is handled. That includes what waits in a ring because the cache is full. */
  drain(): void {
    const { reader } = this;
    const { cache } = reader;
    if (this.#owed) return;
    const qos = reader.effectiveQos();
    const unlimited = { maxSamples: Infinity, maxSamplesPerInstance: Infinity, maxBytes: Infinity };
    if (!reader.failure) {
      cache.setQos({ ...qos, resourceLimits: { ...qos.resourceLimits, ...unlimited } });
      reader.resume();
      reader.refresh();
      cache.setQos(qos);
    }
    this.#owed = new Set();
    for (let entry = cache.store.first; entry; entry = entry.next) this.#owed.add(entry);
  }

  /** Gives the reader back to the application, with whole samples. */
  release(): void {
    const { reader } = this;
    reader.setTaker(undefined);
    for (let entry = reader.cache.store.first, next; entry; entry = next) {
      next = entry.next;
      const payload = (entry.data as WithPayload | undefined)?.[PAYLOAD];
      if (!payload) continue;
      try {
        entry.data = this.#codec.decode(memoryOf(payload), 0, payload.length);
      } catch (error) {
        reader.cache.discard(entry);
        reader.undecodable(messageOf(error));
      }
    }
  }
}

function copyOut({ bytes }: Memory, start: number, end: number): Uint8Array {
  const copy = Buffer.allocUnsafe(end - start);
  copyBytes(copy, 0, bytes, start, end);
  return copy;
}
