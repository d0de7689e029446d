import { controlRoot } from './participant-actor.js';
import { CONTROL_THREAD } from './host.js';
import { serve } from './serve.js';
import { udpRoot } from './station.js';
import type { Launch } from './threads.js';

export { customTransports } from './networks.js';

/** Runs a worker's actors on the calling thread instead. */
export const launchInline: Launch = (thread, port) => {
  const host = serve(thread, port, thread === CONTROL_THREAD ? controlRoot : udpRoot, udpRoot);
  port.unref();
  return () => host.close();
};
