import { MalformedError } from '../../core/errors.js';
import { Recent } from '../../core/recent.js';
import type { EndpointData } from '../../discovery/data.js';
import { prefixOf, type GuidPrefix } from '../../rtps/messages/guid.js';
import type { TypeNode } from '../../types/model.js';
import { formatId, parseId } from '../../xtypes/type-identifier.js';
import { exactTypeIdsOf, type TypeIds } from '../../xtypes/type-information.js';
import type { TypeLibrary } from '../../xtypes/type-library.js';

/** Identifiers remembered as unobtainable. When there are more, all are tried afresh. */
const MAX_GIVEN_UP = 4096;
/** A Weft peer always answers in the end, so a busy one is asked this often. Any other is asked once. */
const WEFT_ATTEMPTS = 15;

/**
 * The `weft` properties that name a type exactly. The standard identifiers leave out what other vendors cannot read.
 */
export function typeProperties(type: TypeNode): Record<string, string> {
  const { minimal, complete } = exactTypeIdsOf(type) ?? {};
  return minimal && complete ? { minimalType: minimal, completeType: complete } : {};
}

function isTypeId(text: string | undefined): boolean {
  try {
    const id = text === undefined ? undefined : parseId(text);
    return id?.hash !== undefined && formatId(id) === text;
  } catch (error) {
    if (error instanceof MalformedError) return false;
    throw error;
  }
}

/** By the minimal identifier. Only valid ones are kept. */
const exactIds = new Recent<string, TypeIds>(256);

/** What a Weft endpoint announced with `typeProperties`. */
export function exactIdsOf({ weft }: EndpointData): TypeIds | undefined {
  if (weft?.minimalType === undefined) return undefined;
  const { minimalType: minimal, completeType: complete } = weft;
  const known = exactIds.get(minimal);
  if (known?.complete === complete) return known;
  if (!isTypeId(minimal) || !isTypeId(complete)) return undefined;
  return exactIds.set(minimal, { minimal, complete }).get(minimal);
}

/** The identifier to fetch. The complete one is preferred, because member names make better messages. */
export function wantedIdOf(endpoint: EndpointData): string | undefined {
  const ids = exactIdsOf(endpoint) ?? endpoint.typeIds;
  return ids?.complete ?? ids?.minimal;
}

/** Finds the types of remote endpoints, fetching them when they are first needed. */
export class RemoteTypes {
  readonly #library: TypeLibrary;
  readonly #fetch: (id: string, from: GuidPrefix) => void;
  /** For each fetch in progress: who was asked, and who waits. */
  readonly #fetching = new Map<string, { from: GuidPrefix; waiters: (() => void)[] }>();
  /** The fetches that came to nothing, by peer and identifier. */
  readonly #failures = new Map<string, number>();

  constructor(library: TypeLibrary, fetch: (id: string, from: GuidPrefix) => void) {
    this.#library = library;
    this.#fetch = fetch;
  }

  find(endpoint: EndpointData): TypeNode | 'pending' | undefined {
    const id = wantedIdOf(endpoint);
    if (id === undefined) return undefined;
    const from = prefixOf(endpoint.guid);
    const type = this.#library.resolve(id);
    const attempts = exactIdsOf(endpoint) ? WEFT_ATTEMPTS : 1;
    if (type || (this.#failures.get(from + id) ?? 0) >= attempts) return type;
    if (!this.#fetching.has(id)) {
      this.#fetching.set(id, { from, waiters: [] });
      this.#fetch(id, from);
    }
    return 'pending';
  }

  /** Why `find` gives nothing, as a sentence. */
  whyUnknown(endpoint: EndpointData): string {
    const id = wantedIdOf(endpoint);
    return (id && this.#library.whyUnresolved(id)) ?? 'It announces no type information.';
  }

  /** The type with its member names, or a sentence that says why it cannot be had. */
  async learn(endpoint: EndpointData): Promise<TypeNode | string> {
    const id = (exactIdsOf(endpoint) ?? endpoint.typeIds)?.complete;
    if (id === undefined) return 'It announces no complete type information.';
    this.#failures.delete(prefixOf(endpoint.guid) + id);
    for (;;) {
      const type = this.find(endpoint);
      if (type !== 'pending') return type ?? this.whyUnknown(endpoint);
      await new Promise<void>((resolve) => this.#fetching.get(id)?.waiters.push(resolve));
    }
  }

  settle(id: string): void {
    const fetch = this.#fetching.get(id);
    if (!fetch) return;
    this.#fetching.delete(id);
    if (this.#failures.size >= MAX_GIVEN_UP) this.#failures.clear();
    const key = fetch.from + id;
    if (!this.#library.resolve(id)) this.#failures.set(key, (this.#failures.get(key) ?? 0) + 1);
    for (const resolve of fetch.waiters) resolve();
  }
}
