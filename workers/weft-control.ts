import { workerData } from 'node:worker_threads';
import { haltOnRequest } from '../src/actors/exit-guard.js';
import { controlRoot } from '../src/actors/participant-actor.js';
import { reportDeath, serve } from '../src/actors/serve.js';
import { udpRoot } from '../src/actors/station.js';
import { closeAllSockets } from '../src/transport/socket.js';

haltOnRequest(closeAllSockets);
reportDeath(serve(workerData.thread, workerData.port, controlRoot, udpRoot));
