import { workerData } from 'node:worker_threads';
import { serve } from '../src/actors/serve.js';
import { udpRoot } from '../src/actors/station.js';

serve(workerData.thread, workerData.port, udpRoot);
