import { workerData } from 'node:worker_threads';
import { controlRoot } from '../src/actors/participant-actor.js';
import { serve } from '../src/actors/serve.js';

serve(workerData.thread, workerData.port, controlRoot);
