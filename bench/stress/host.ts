// A process that plays one part, or runs parts in worker threads, one after another.
import { isMainThread, parentPort, Worker, workerData } from 'node:worker_threads';
// A thread that has imported Weft can terminate a worker at any instant.
import 'weft-dds/shm';
import type { Order, Part, Report } from './protocol.js';

const closing = new AbortController();
const play = async (part: Part, report: (report: Report) => void): Promise<void> =>
  (await import('./roles.js')).play(part, closing.signal, report);

if (isMainThread) {
  const report = (message: Report): void => void process.send?.(message, undefined, {}, () => {});
  let worker: Worker | undefined;
  process.on('disconnect', () => process.exit());
  process.on('message', (order: Order) => {
    if (order === 'terminate') void worker?.terminate();
    else if (order === 'close') {
      closing.abort();
      worker?.postMessage(order);
      process.channel?.unref();
    } else if (order.start.inThread) {
      worker = new Worker(new URL(import.meta.url), { workerData: order.start });
      worker.on('message', report).on('exit', () => report({ event: 'ended' }));
    } else void play(order.start, report);
  });
} else {
  parentPort?.once('message', () => closing.abort());
  await play(workerData as Part, (message) => parentPort?.postMessage(message));
}
