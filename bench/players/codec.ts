// One codec, one type and one direction to a process, so that none trains the compiler for another.
import assert from 'node:assert/strict';
import { typeSupport, type Type } from 'weft-dds';
import { Imu, imuSample, Status, statusSample } from './codec-types.js';
import { play, profileFromHere, say, type Part } from './player.js';

interface Codec<T> {
  encode(sample: T, size: number): Uint8Array;
  decode(bytes: Uint8Array): T;
}

/** Different samples in turn, so that remembering the last one is no help. */
const VARIANTS = 64;

/** Calls a second. Results are stored, so that the compiler cannot drop the work. */
function repeat(call: (index: number) => unknown, results: unknown[], seconds: number): number {
  const start = performance.now();
  for (let calls = VARIANTS; ; calls += VARIANTS) {
    for (let index = 0; index < VARIANTS; index++) results[index] = call(index);
    const elapsed = (performance.now() - start) / 1000;
    if (elapsed >= seconds) return calls / elapsed;
  }
}

async function time<T extends W, W>(
  part: Part,
  type: Type<T, W>,
  make: (n: number) => T,
  peer?: Codec<T>,
): Promise<void> {
  const support = typeSupport(type);
  const { encode, decode }: Codec<T> = peer ?? {
    encode: (sample) => support.serialize(sample),
    decode: support.deserialize,
  };
  const samples = Array.from({ length: VARIANTS }, (_, n) => make(n));
  const sizes = samples.map((sample) => support.serializedSize(sample));
  const payloads = samples.map((sample) => support.serialize(sample));
  const encoding = part.role === 'encode';
  const call = encoding
    ? (index: number) => encode(samples[index], sizes[index])
    : (index: number) => decode(payloads[index]);

  const results: unknown[] = [];
  await profileFromHere(part);
  repeat(call, results, part.warmup);
  say('begin');
  const rate = repeat(call, results, part.seconds);
  // Each library is checked against Weft's other direction, which shows that both handle the same bytes.
  assert.deepEqual(encoding ? (results as Uint8Array[]).map(support.deserialize) : results, samples);
  say('end', { rate });
}

async function run(part: Part): Promise<void> {
  const peer = part.library === 'foxglove' ? await import('./codec-foxglove.js') : undefined;
  if (part.type === 'imu') await time(part, Imu, imuSample, peer?.imu);
  else await time(part, Status, statusSample, peer?.strings);
}

await play({ encode: run, decode: run });
