import { workerData } from 'node:worker_threads';
import { haltOnRequest } from '../src/runtime/exit-guard.js';
import { controlRoot } from '../src/actors/control/participant-actor.js';
import { reportDeath, serve } from '../src/runtime/serve.js';
import { udpRoot } from '../src/actors/data/data-transport.js';
import { trimAfterStart } from '../src/runtime/settle.js';
import { closeAllSockets } from '../src/transport/socket.js';

haltOnRequest(closeAllSockets);
reportDeath(serve(workerData.thread, workerData.port, controlRoot, udpRoot));
trimAfterStart();
