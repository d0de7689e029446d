// The control worker or a UDP worker of secured participants. The others' scripts have nothing of DDS Security.
import { workerData } from 'node:worker_threads';
import { haltOnRequest } from '../src/runtime/exit-guard.js';
import { controlRoot } from '../src/actors/control/participant-actor.js';
import { reportDeath, serve } from '../src/runtime/serve.js';
import { udpRoot } from '../src/actors/data/data-transport.js';
import { provider } from '../src/actors/secure/provider.js';
import { provideSecurity } from '../src/actors/security.js';
import { CONTROL_THREAD } from '../src/runtime/host.js';
import { closeAllSockets } from '../src/transport/socket.js';

const { thread, port } = workerData;
provideSecurity(provider);
haltOnRequest(closeAllSockets);
reportDeath(serve(thread, port, thread === CONTROL_THREAD ? controlRoot : udpRoot, udpRoot));
