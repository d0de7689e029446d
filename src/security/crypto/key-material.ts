// The keys of the built-in cryptographic plug-in, DDS:Crypto:AES-GCM-GMAC (DDS Security 1.1, 9.5.2 and 9.5.3).
import { createHash, createHmac, randomBytes, randomInt } from 'node:crypto';
import { ByteReader } from '../../core/bytes.js';
import { MalformedError } from '../../core/errors.js';
import type { Cryptography, KeyMaterial, Protection, SharedSecret } from '../plugins.js';
import { BigEndianWriter, binaryOf, tokenOf, type Token } from '../tokens.js';

const CLASS_ID = 'DDS:Crypto:AES_GCM_GMAC';
const PROPERTY = 'dds.cryp.keymat';

/** CryptoTransformKind. */
const TRANSFORMS = { sign: { 128: 1, 256: 3 }, encrypt: { 128: 2, 256: 4 } };

export const encrypts = ({ transform }: KeyMaterial): boolean => transform % 2 === 0;

export class AesGcmGmac implements Cryptography {
  readonly #keySize: 128 | 256;
  /** Peers tell a participant's keys apart by their ids. 0 is that of the exchange key. */
  #lastId = randomInt(2 ** 31);

  constructor(keySize: 128 | 256) {
    this.#keySize = keySize;
  }

  #nextId(): number {
    return (this.#lastId = (this.#lastId % 0xffffffff) + 1);
  }

  #random(): Uint8Array {
    return randomBytes(this.#keySize / 8);
  }

  createKey({ kind }: Protection): KeyMaterial | undefined {
    if (kind === 'none') return undefined;
    const transform = TRANSFORMS[kind][this.#keySize];
    return { transform, id: this.#nextId(), salt: this.#random(), key: this.#random() };
  }

  keyFor(key: KeyMaterial, { origin }: Protection): KeyMaterial {
    return origin ? { ...key, receiver: { id: this.#nextId(), key: this.#random() } } : key;
  }

  exchangeKey({ secret, challenge1, challenge2 }: SharedSecret): KeyMaterial {
    const derive = (first: Uint8Array, cookie: string, second: Uint8Array): Uint8Array => {
      const key = createHash('sha256').update(first).update(cookie).update(second).digest();
      return createHmac('sha256', key).update(secret).digest();
    };
    return {
      transform: TRANSFORMS.encrypt[256],
      id: 0,
      salt: derive(challenge1, 'keyexchange salt', challenge2),
      key: derive(challenge2, 'key exchange key', challenge1),
    };
  }

  createToken({ transform, salt, id, key, receiver }: KeyMaterial): Token {
    const writer = new BigEndianWriter().u32(transform).octets(salt).u32(id).octets(key);
    writer.u32(receiver?.id ?? 0).octets(receiver?.key ?? new Uint8Array());
    return tokenOf(CLASS_ID, [[PROPERTY, writer.finish()]]);
  }

  readToken(token: Token | undefined, { kind, origin }: Protection): KeyMaterial {
    const reader = new ByteReader(binaryOf(token?.classId === CLASS_ID ? token : undefined, PROPERTY), false);
    const transform = reader.u32();
    if (kind === 'none' || !Object.values(TRANSFORMS[kind]).includes(transform))
      throw new MalformedError(`Its key is of kind ${transform}, but the governance says to ${kind}.`);
    const secret = (): Uint8Array => {
      const bytes = reader.octets();
      if (bytes.length === (transform > 2 ? 32 : 16)) return bytes;
      throw new MalformedError(`It has a key of ${bytes.length} bytes.`);
    };
    const key = { transform, salt: secret(), id: reader.u32(), key: secret() };
    return origin ? { ...key, receiver: { id: reader.u32(), key: secret() } } : key;
  }
}
