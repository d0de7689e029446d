import type { MessagePort, Transferable } from 'node:worker_threads';
import { expose, type Endpoint } from 'comlink';
import { Host, COLOCATED, SUPERVISOR, type Connection } from './host.js';
import { addressOf, type Result } from './actor-system.js';

/** What handles call on a worker, through comlink. */
export interface WorkerApi {
  connect(thread: string, connection: Connection): void;
  /** Runs a second actor system, that of a UDP worker, on this thread. */
  colocate(port: MessagePort): void;
  request(to: string, name: string, args: unknown[]): Promise<Result>;
}

/** By `on`, since in Deno only that gives Node's methods to the ports inside a message. */
export const endpointOf = (port: MessagePort): Endpoint => ({
  postMessage: (message, transfer) => port.postMessage(message, transfer as Transferable[]),
  addEventListener: (_, listener) =>
    port.on('message', (data) => (listener as (event: object) => void)({ data })),
  // comlink removes its listener only for a proxy that is released, and the port closes then.
  removeEventListener: () => {},
});

type Root = (host: Host) => object;

/** Runs an actor system behind `port`. Its first actor, `root`, starts the others. */
export function serve(thread: string, port: MessagePort, root: Root, colocated?: Root): Host {
  const host = new Host(thread);
  host.system.spawn(addressOf(thread, 'root'), root(host));
  const api: WorkerApi = {
    connect: (other, connection) => host.connect(other, connection),
    colocate: (colocatedPort) => {
      serve(COLOCATED, colocatedPort, colocated as Root);
      colocatedPort.unref();
    },
    request: (to, name, args) => host.system.request(to, name, args),
  };
  expose(api, endpointOf(port));
  return host;
}

/** For a worker: tells the application's thread of an error that is about to end it. */
export function reportDeath({ system }: Host): void {
  process.once('uncaughtExceptionMonitor', (error) => system.send(SUPERVISOR, 'dying', system.thread, error));
}
