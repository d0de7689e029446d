// What the installed package starts its control and UDP workers with. A user's bundle starts them directly.
import { fileURLToPath } from 'node:url';
import { workerData } from 'node:worker_threads';
import { runCached, START_TIME } from '../src/runtime/code-cache.js';

const save = runCached(fileURLToPath(workerData.script));
if (save) setTimeout(save, START_TIME).unref();
