import { workerData } from 'piscina';
import { taskRunner } from '../src/services/processing/thread.js';

export default taskRunner(workerData);
