import { workerData } from 'node:worker_threads';
import { expose } from 'comlink';
import { pluginRunner } from '../src/actors/plugins/runner.js';

expose(pluginRunner(), workerData.port);
