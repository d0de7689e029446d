// Turns what a writer's ring holds into what a reader of another vendor reads.
import { codecFor, hasherFor, type Representation } from '../../cdr/codec.js';
import { memoryOf } from '../../cdr/memory.js';
import { formsFor, recoder } from '../../cdr/recode.js';
import { MalformedError } from '../../core/errors.js';
import type { Dialect } from '../../discovery/dialects.js';
import { readInlineQos, writeInlineQos } from '../../rtps/messages/inline-qos.js';
import type { KeyRewriter, MatchedReader, Recoder } from '../../rtps/options.js';
import type { TypeNode } from '../../types/model.js';

/** How a reader takes samples and keys. */
export interface WireForm extends Pick<Dialect, 'key' | 'hash' | 'wide' | 'keepsOrigin' | 'hidesKey'> {
  readonly representation: Representation;
}

const NO_KEY = new Uint8Array(0);

/** Bytes that do not fit the type are those of a ring that another process has written over. */
function unlessDamaged<T>(make: () => T): T | undefined {
  try {
    return make();
  } catch (error) {
    if (error instanceof MalformedError) return undefined;
    throw error;
  }
}

/** Readers that take the same form get the same functions, by which they know that they can share datagrams. */
export class WireForms {
  readonly #type: TypeNode;
  readonly #own: Representation;
  readonly #recoders = new Map<string, Recoder>();
  readonly #rewriters = new Map<string, KeyRewriter>();

  /** The ring has the standard's forms in the representation `own`, and flat keys. */
  constructor(type: TypeNode, own: Representation) {
    this.#type = type;
    this.#own = own;
  }

  of(form: WireForm): Pick<MatchedReader, 'recode' | 'rewriteKey'> {
    const { wide, keepsOrigin } = formsFor(this.#type, form) ?? {};
    const used = { ...form, wide, keepsOrigin };
    return { recode: this.#recoder(used), rewriteKey: this.#rewriter(used) };
  }

  #recoder({ representation, wide, keepsOrigin }: WireForm): Recoder | undefined {
    if (representation === this.#own && !wide && !keepsOrigin) return undefined;
    const name = `${representation} ${wide} ${keepsOrigin}`;
    if (!this.#recoders.has(name)) {
      const recode = recoder(
        this.#type,
        {},
        { version: representation === 'xcdr1' ? 1 : 2, wide, keepsOrigin },
      );
      this.#recoders.set(name, ({ bytes, start, end }) => unlessDamaged(() => recode(bytes, start, end)));
    }
    return this.#recoders.get(name);
  }

  #rewriter(form: WireForm): KeyRewriter | undefined {
    const { representation, key: keyForm, hash, wide, hidesKey } = form;
    const rehashes = hash || wide || hidesKey;
    if (representation === this.#own && keyForm === 'flat' && !rehashes) return undefined;
    const name = `${representation} ${keyForm} ${hash} ${wide} ${!!hidesKey}`;
    const codec = codecFor(this.#type);
    const rewrite: KeyRewriter = (change) => {
      const key = unlessDamaged(() => codec.decodeKey(memoryOf(change.bytes), change.start, change.end));
      const bytes =
        key && keyForm !== 'hash' ? codec.encoder(representation).encodeKey(key, keyForm) : NO_KEY;
      const qos = key && rehashes && change.inlineQos ? readInlineQos(change.inlineQos) : undefined;
      const inlineQos = qos?.keyHash
        ? writeInlineQos({ ...qos, keyHash: hasherFor(this.#type, form).hash(key) })
        : change.inlineQos;
      return { ...change, bytes, start: 0, end: bytes.length, inlineQos };
    };
    if (!this.#rewriters.has(name)) this.#rewriters.set(name, rewrite);
    return this.#rewriters.get(name);
  }
}
