// Shares a server's concurrency among its clients, which take turns, and tells them how busy it is.
import { monotonic } from '../../core/clock.js';
import type { DdsError } from '../../core/errors.js';
import { quote } from '../../core/text.js';
import { typeSupport } from '../../index.js';
import type { LinkTopics } from '../links/endpoints.js';
import { Fifo } from '../links/fifo.js';
import { Links } from '../links/links.js';
import { Conditions, Timer } from '../links/time.js';
import type { Execution, Served } from './execution.js';
import { RemoteClient, type Host } from './remote-client.js';
import type { Message } from './service.js';

/** Milliseconds from a change of load to its report. Calls that are over sooner are not worth a message. */
const LOAD_DELAY = 5;

/** @internal */
export class Scheduler implements Host {
  readonly service: string;
  readonly copy: (reply: unknown) => unknown;
  readonly links: Links<unknown, unknown, Message>;
  closedBy: DdsError | undefined;

  readonly #served: Served;
  readonly #clients = new Set<RemoteClient>();
  readonly #turns = new Fifo<RemoteClient>();
  readonly #conditions = new Conditions();
  readonly #report = new Timer(() => this.#reportLoad());
  #free: number;
  #reportDue = false;
  #scheduling = false;
  #closing = false;

  constructor(served: Served, topics: LinkTopics, concurrency: number) {
    this.#served = served;
    this.#free = concurrency;
    this.service = quote(served.name);
    this.copy = typeSupport(topics.output.type).copy;
    this.links = new Links(topics, {
      label: `The server of ${this.service}`,
      traits: { concurrency },
      plainPeers: 'allReaders',
      takesUnreadable: true,
      opened: (link) => {
        const client = new RemoteClient(link, this);
        this.#clients.add(client);
        if (this.#closing) client.tellClosing();
        return client;
      },
      changed: () => this.changed(),
      ended: (error) => this.#stop(error),
    });
  }

  warn(text: string): void {
    this.#served.participant.log({ level: 'warning', message: `The server of ${this.service} ${text}` });
  }

  tryRun(execution: Execution): boolean {
    this.changed();
    if (this.#free === 0 || this.#turns.size > 0) return false;
    this.#free--;
    execution.run(this.#served);
    return true;
  }

  wants(client: RemoteClient): void {
    this.#queue(client);
    this.#schedule();
  }

  #queue(client: RemoteClient): void {
    if (client.queued || !client.hasNext) return;
    client.queued = true;
    this.#turns.push(client);
  }

  released(): void {
    this.#free++;
    if (this.#turns.size > 0) this.#schedule();
    this.changed();
  }

  #schedule(): void {
    // A handler that returns at once comes back here, and a loop needs no stack.
    if (this.#scheduling) return;
    this.#scheduling = true;
    for (let client; this.#free > 0 && (client = this.#turns.shift());) {
      const execution = client.next();
      client.queued = false;
      this.#queue(client);
      if (!execution) continue;
      this.#free--;
      execution.run(this.#served);
    }
    this.#scheduling = false;
  }

  changed(): void {
    this.#conditions.notify();
    if (this.#reportDue || this.#clients.size < 2) return;
    this.#reportDue = true;
    this.#report.set(monotonic() + LOAD_DELAY);
  }

  #reportLoad(): void {
    const clients = [...this.#clients];
    const all = clients.reduce((sum, { executions }) => sum + executions.size, 0);
    this.#reportDue = false;
    for (const client of clients) client.tellLoad(all);
  }

  gone(client: RemoteClient): void {
    this.#clients.delete(client);
    this.#reportLoad();
    this.#conditions.notify();
  }

  #stop(error: DdsError): void {
    this.closedBy ??= error;
    this.#conditions.fail(error);
    this.#report.clear();
    // So that no call starts while the links close one by one.
    for (const client of this.#clients) client.dropWaiting();
  }

  async close(deadline: number, error: DdsError): Promise<void> {
    this.#closing = true;
    for (const client of this.#clients) client.tellClosing();
    await this.#conditions.untilOr(
      deadline,
      () => !this.links.opening && [...this.#clients].every(({ isDone }) => isDone),
    );
    this.#stop(error);
    await this.links.close(deadline);
  }
}
