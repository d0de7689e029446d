import { workerData } from 'piscina';
import { taskRunner } from '../src/dcps/processing/thread.js';

export default taskRunner(workerData);
