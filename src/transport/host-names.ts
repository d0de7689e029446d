// Keeps the addresses of host names fresh, so that no send waits for a name server.
import { canonical } from './address.js';

const REFRESH_MS = 10_000;
const RETRY_MS = 1000;
/** How long a start waits for first answers. Later ones come as a change. */
const FIRST_ANSWER_MS = 200;
const MAX_ADDRESSES_PER_NAME = 64;

export class HostNames {
  readonly #family: 0 | 4;
  readonly #onChange: () => void;
  readonly #addresses = new Map<string, string[]>();
  readonly #timers = new Map<string, NodeJS.Timeout>();
  #closed = false;
  /** Resolves when every name has had its first answer, or its time. */
  readonly ready: Promise<unknown>;

  /** `hosts` may hold addresses too, which stand for themselves. */
  constructor(hosts: readonly string[], ipv6: boolean, onChange: () => void) {
    this.#family = ipv6 ? 0 : 4;
    this.#onChange = onChange;
    const names = new Set(hosts.filter((host) => canonical(host) === undefined));
    this.ready = new Promise<void>((resolve) => {
      const timer = setTimeout(resolve, FIRST_ANSWER_MS);
      void Promise.all([...names].map((name) => this.#resolve(name, RETRY_MS))).then(() => {
        clearTimeout(timer);
        resolve();
      });
    });
  }

  addressesOf(host: string): string[] {
    return canonical(host) === undefined ? (this.#addresses.get(host) ?? []) : [host];
  }

  async #resolve(name: string, retryMs: number): Promise<void> {
    const { default: dns } = await import('node:dns/promises');
    const answers = await dns.lookup(name, { all: true, family: this.#family }).catch(() => []);
    if (this.#closed) return;
    const found = [...new Set(answers.flatMap(({ address }) => canonical(address) ?? []))]
      .sort()
      .slice(0, MAX_ADDRESSES_PER_NAME);
    const failed = found.length === 0;
    const again = (): void => void this.#resolve(name, failed ? Math.min(retryMs * 2, REFRESH_MS) : RETRY_MS);
    this.#timers.set(name, setTimeout(again, failed ? retryMs : REFRESH_MS).unref());
    // A name server that is away is no reason to forget a peer.
    if (failed || found.join() === this.#addresses.get(name)?.join()) return;
    this.#addresses.set(name, found);
    this.#onChange();
  }

  close(): void {
    this.#closed = true;
    for (const timer of this.#timers.values()) clearTimeout(timer);
  }
}
