import { ON_CALLER } from '../runtime/host.js';
import { serve } from '../runtime/serve.js';
import { launchWorker, type Launch } from '../runtime/threads.js';
import { udpRoot } from './data/data-transport.js';

/** Runs a UDP worker's actors on the calling thread, and the control worker as ever. */
export const launchOnCaller: Launch = (thread, port, onDeath, isSecure) => {
  if (thread !== ON_CALLER) return launchWorker(thread, port, onDeath, isSecure);
  const host = serve(thread, port, udpRoot);
  port.unref();
  return () => host.close();
};
