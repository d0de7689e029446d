// The thread of one plug-in, as the control worker holds it.
//
// A user's code gets a thread to itself, because only the end of a thread takes all of its timers and sockets
// along, and because it may throw or spin without harm to the participants that share the control worker.
import { MessageChannel, Worker, type MessagePort } from 'node:worker_threads';
import { wrap, type Remote } from 'comlink';
import { ddsError, errorData, errorFrom, messageOf } from '../../core/errors.js';
import { scriptUrl } from '../../core/location.js';
import { unwrap, type Result } from '../../runtime/actor-system.js';
import { endpointOf } from '../../runtime/serve.js';
import type { PluginConfig } from './options.js';
import type { PluginApi } from './protocol.js';

/** A thread that is stuck in a system call cannot be ended, so it is waited for no longer than this. */
const MAX_TERMINATION = 1000;

async function within<T>(ms: number, work: Promise<T>, otherwise: T): Promise<T> {
  let timer: NodeJS.Timeout | undefined;
  const late = new Promise<T>((resolve) => (timer = setTimeout(resolve, ms, otherwise)));
  return Promise.race([work, late]).finally(() => clearTimeout(timer));
}

export class PluginThread {
  readonly #config: PluginConfig;
  readonly #label: string;
  readonly #warn: (text: string) => void;
  readonly #worker: Worker;
  readonly #port: MessagePort;
  readonly #api: Remote<PluginApi>;
  #running = false;
  /** Resolves to the reason once the thread has ended. */
  readonly ended: Promise<string>;

  constructor(config: PluginConfig, warn: (text: string) => void) {
    this.#config = config;
    this.#label = `${config.path} (${config.module})`;
    this.#warn = warn;
    const entry = scriptUrl('plugin');
    const { port1, port2 } = new MessageChannel();
    this.#worker = new Worker(entry, {
      name: `weft ${config.path}`,
      workerData: { port: port2 },
      transferList: [port2],
    });
    this.#worker.on('message', (text: unknown) => warn(`${this.#label}: ${String(text)}`));
    this.#port = port1;
    this.#api = wrap<PluginApi>(endpointOf(port1));
    this.ended = new Promise((resolve) => {
      this.#worker.on('error', (error) => resolve(`It threw: ${messageOf(error)}`));
      this.#worker.on('exit', (code) => resolve(`Its thread exited with code ${code}.`));
    });
  }

  /** A call that ends, whatever the plug-in does. */
  async #settle<T>(call: Promise<Result<T>>): Promise<T> {
    const { path, timeout } = this.#config;
    const died = this.ended.then((message): Result<T> => errorData(ddsError('thread-ended', message)));
    const message = `It took more than ${timeout} ms. If it needs longer, raise ${path}.timeout.`;
    return unwrap(
      await within(timeout, Promise.race([call, died]), errorData(ddsError('start-timeout', message))),
    );
  }

  /** If it fails, the thread has ended. `consequence` is what the user is told should the thread end later. */
  async start<T>(call: (api: Remote<PluginApi>) => Promise<Result<T>>, consequence: string): Promise<T> {
    let value: T;
    try {
      value = await this.#settle(call(this.#api));
    } catch (error) {
      await this.#terminate();
      throw errorFrom(errorData(error), `${this.#label} did not start. `);
    }
    this.#running = true;
    void this.ended.then((reason) => {
      if (this.#running) this.#warn(`${this.#label} has ended, ${consequence}. ${reason}`);
      this.#running = false;
    });
    return value;
  }

  /** Never fails: a plug-in that does not stop well is reported, and ended. */
  async stop(): Promise<void> {
    const wasRunning = this.#running;
    this.#running = false;
    try {
      if (wasRunning) await this.#settle(this.#api.stop());
    } catch (error) {
      this.#warn(`${this.#label} did not stop cleanly, and was ended. ${messageOf(error)}`);
    }
    await this.#terminate();
  }

  async #terminate(): Promise<void> {
    this.#port.close();
    await within(MAX_TERMINATION, this.#worker.terminate(), 0);
  }
}
