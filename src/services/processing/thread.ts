// A thread of a processor: it decodes batches, and calls the handler for each sample in turn.
import { deserialize } from 'node:v8';
import { codecFor } from '../../cdr/codec.js';
import { messageOf } from '../../core/errors.js';
import type { TypeNode } from '../../types/model.js';
import { BatchReader, progressOf } from './batch.js';
import type { SampleHandler, Stop, Task, ThreadSetup } from './handler.js';

async function load(url: string): Promise<SampleHandler> {
  const { default: handler } = (await import(url)) as { default?: unknown };
  if (typeof handler === 'function') return handler as SampleHandler;
  throw new Error('Its default export must be a function.');
}

/** A thread remembers that a module failed to load, so only a new one can try again. */
function endThread(error: unknown): Promise<never> {
  return new Promise(() =>
    setImmediate(() => {
      throw error;
    }),
  );
}

function cloneable(error: unknown): unknown {
  try {
    return structuredClone(error);
  } catch {
    return new Error(messageOf(error));
  }
}

/** The function for piscina. Without a task, it only loads the handler. */
export function taskRunner({
  handler: url,
  workerData,
}: ThreadSetup): (task?: Task) => Promise<Stop | undefined> {
  const types = new Map<number, TypeNode>();
  let loading: Promise<SampleHandler> | undefined;

  return async (task) => {
    const handler = await (loading ??= load(url).catch(endThread));
    if (!task) return undefined;
    const { batch, topicName } = task;
    const type = types.get(task.type.id) ?? (deserialize(Buffer.from(task.type.bytes)) as TypeNode);
    types.set(task.type.id, type);
    const samples = new BatchReader(batch, type, codecFor(type));
    const context = Object.freeze({ topicName, workerData });
    const progress = progressOf(batch);
    for (let index = task.from; index < batch.count; index++) {
      let sample;
      Atomics.store(progress, 0, index);
      try {
        const result = handler((sample = samples.sample(index)), context);
        if (result !== undefined) await result;
      } catch (error) {
        // Returned at once, so that a later death of this thread cannot take the report with it.
        return { index, error: cloneable(error), malformed: sample === undefined };
      }
    }
    Atomics.store(progress, 0, batch.count);
    return undefined;
  };
}
