import { controlRoot } from './control/participant-actor.js';
import { CONTROL_THREAD } from '../runtime/host.js';
import { serve } from '../runtime/serve.js';
import { udpRoot } from './data/data-transport.js';
import type { Launch } from '../runtime/threads.js';

export { customTransports } from './networks.js';

/** Runs a worker's actors on the calling thread instead. */
export const launchInline: Launch = (thread, port) => {
  const host = serve(thread, port, thread === CONTROL_THREAD ? controlRoot : udpRoot, udpRoot);
  port.unref();
  return () => host.close();
};
