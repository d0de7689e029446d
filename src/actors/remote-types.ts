import type { EndpointData } from '../discovery/data.js';
import { prefixOf, type GuidPrefix } from '../rtps/guid.js';
import type { TypeNode } from '../types/model.js';
import type { TypeLibrary } from '../xtypes/type-library.js';

/** Identifiers remembered as unobtainable. When there are more, all are tried afresh. */
const MAX_GIVEN_UP = 4096;

/** Finds the types of remote endpoints, fetching them when they are first needed. */
export class RemoteTypes {
  readonly #library: TypeLibrary;
  readonly #fetch: (id: string, from: GuidPrefix) => void;
  /** For each fetch in progress: who was asked, and who waits. */
  readonly #fetching = new Map<string, { from: GuidPrefix; waiters: (() => void)[] }>();
  readonly #givenUp = new Set<string>();

  constructor(library: TypeLibrary, fetch: (id: string, from: GuidPrefix) => void) {
    this.#library = library;
    this.#fetch = fetch;
  }

  /** The complete type is preferred, because its member names make better messages. */
  find({ guid, typeIds }: EndpointData): TypeNode | 'pending' | undefined {
    const id = typeIds?.complete ?? typeIds?.minimal;
    if (id === undefined) return undefined;
    const from = prefixOf(guid);
    const type = this.#library.resolve(id);
    if (type || this.#givenUp.has(from + id)) return type;
    if (!this.#fetching.has(id)) {
      this.#fetching.set(id, { from, waiters: [] });
      this.#fetch(id, from);
    }
    return 'pending';
  }

  /** The type with its member names, or why it cannot be had. */
  async learn(endpoint: EndpointData): Promise<TypeNode | string> {
    const id = endpoint.typeIds?.complete;
    if (id === undefined) return 'it announces no complete type information';
    for (;;) {
      const type = this.find(endpoint);
      if (type !== 'pending')
        return type ?? 'it does not answer requests for its type, or the type is not supported';
      await new Promise<void>((resolve) => this.#fetching.get(id)?.waiters.push(resolve));
    }
  }

  settle(id: string): void {
    const fetch = this.#fetching.get(id);
    if (!fetch) return;
    this.#fetching.delete(id);
    if (this.#givenUp.size >= MAX_GIVEN_UP) this.#givenUp.clear();
    if (!this.#library.resolve(id)) this.#givenUp.add(fetch.from + id);
    for (const resolve of fetch.waiters) resolve();
  }
}
