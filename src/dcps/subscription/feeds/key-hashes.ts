// Finds the instance that a writer names by its key hash alone.
import { hasherFor } from '../../../cdr/codec.js';
import type { Forms } from '../../../cdr/forms.js';
import type { TypeNode } from '../../../types/model.js';
import type { ReaderCache } from '../cache/cache.js';
import type { Instance } from '../cache/entries.js';

const hex = (bytes: Uint8Array): string => Buffer.from(bytes).toString('hex');

/** A reader's instances by their hashes in one form. It is brought up to date when it is asked. */
export class KeyHashes {
  readonly #cache: ReaderCache;
  readonly #hasher: ReturnType<typeof hasherFor>;
  readonly #byHash = new Map<string, Instance>();
  #hashedUpTo = 0;

  constructor(cache: ReaderCache, type: TypeNode, forms: Forms) {
    this.#cache = cache;
    this.#hasher = hasherFor(type, forms);
  }

  /** Nothing if the hash is an MD5 of no known instance. */
  keyOf(hash: Uint8Array): unknown {
    return this.#hasher.fromHash(hash) ?? this.#find(hash)?.key;
  }

  #find(hash: Uint8Array): Instance | undefined {
    const { instances } = this.#cache;
    if (this.#byHash.size > 2 * instances.size) {
      for (const [known, { removed }] of this.#byHash) if (removed) this.#byHash.delete(known);
    }
    for (const instance of instances.after(this.#hashedUpTo)) {
      this.#byHash.set(hex(this.#hasher.hash(instance.key)), instance);
      this.#hashedUpTo = instance.handle;
    }
    const instance = this.#byHash.get(hex(hash));
    return instance?.removed ? undefined : instance;
  }
}
