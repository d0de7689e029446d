// AES-GCM and GMAC under session keys (DDS Security 1.1, 9.5.3.3). All that is protected starts with this header:
//
//   0  transform kind    4  key id    8  session id    12  nonce suffix (8 bytes)
//
// The last 12 bytes are the nonce. Weft fills them so that none can come twice:
//
//   8  sealer  9  session (3 bytes)    12  random (2 bytes)    14  count (6 bytes)
//
// Each `Sealer` of one key has a sealer id of its own, and its count never starts again.
import { createCipheriv, createDecipheriv, createHmac, randomInt, type CipherGCMTypes } from 'node:crypto';
import { MessageChannel, type MessagePort } from 'node:worker_threads';
import { Recent } from '../../core/recent.js';
import type { KeyMaterial } from '../plugins.js';
import { encrypts } from './key-material.js';

export const HEADER_BYTES = 20;
export const TAG_BYTES = 16;

/** A session key protects this much, counting 256 bytes more for each use. NIST SP 800-38D allows far more. */
export const SESSION_BYTES = 2 ** 28;
/** The session keys that a receiver keeps of one key. A Weft participant has up to 17 sealer ids. */
const MAX_SESSIONS = 32;
/** A message is taken unless a later one has come whose count is the same modulo this. */
const REPLAY_WINDOW = 256;

/** From this size on, a cipher's result is freed at once. */
const FREED_FROM = 8192;

let nowhere: MessagePort | undefined;

/**
 * Frees what a cipher has returned. Node gives each result new memory, and if that waits for the garbage collector,
 * faulting in fresh pages takes longer than the cipher does. A transfer through a closed port frees it now.
 */
export function discard({ buffer, length }: Buffer): void {
  if (length < FREED_FROM || length !== buffer.byteLength) return;
  if (!nowhere) (nowhere = new MessageChannel().port1).close();
  nowhere.postMessage(undefined, [buffer as ArrayBuffer]);
}

const algorithmOf = ({ key }: KeyMaterial): CipherGCMTypes =>
  key.length === 32 ? 'aes-256-gcm' : 'aes-128-gcm';

function derive(label: string, { salt }: KeyMaterial, key: Uint8Array, session: number): Buffer {
  const id = Buffer.alloc(4);
  id.writeUInt32BE(session);
  return createHmac('sha256', key).update(label).update(salt).update(id).digest().subarray(0, key.length);
}

/** Protects what one thread sends under one key. */
export class Sealer {
  readonly encrypts: boolean;
  readonly #material: KeyMaterial;
  readonly #algorithm: CipherGCMTypes;
  readonly #header = Buffer.alloc(HEADER_BYTES);
  readonly #nonce = this.#header.subarray(8);
  readonly #receiverKeys = new WeakMap<object, { session: number; key: Buffer }>();
  #sessionKey!: Buffer;
  #session: number;
  #left = 0;
  #count = 0;
  /** The common MAC of what was sealed last. */
  tag!: Buffer;

  constructor(material: KeyMaterial, sealerId: number) {
    this.#material = material;
    this.#algorithm = algorithmOf(material);
    this.encrypts = encrypts(material);
    this.#session = sealerId * 2 ** 24;
    this.#header.writeUInt32BE(material.transform, 0);
    this.#header.writeUInt32BE(material.id, 4);
    this.#header.writeUInt16BE(randomInt(2 ** 16), 12);
  }

  /** Writes the header to `headerAt`, and protects the bytes from `start` to `end` in place. What it encrypts may lie elsewhere, in `plain`. */
  seal(
    bytes: Buffer,
    headerAt: number,
    start: number,
    end: number,
    plain = bytes.subarray(start, end),
  ): void {
    if (this.#left <= 0) this.#rollOver();
    this.#left -= end - start + 256;
    // This throws rather than wrap around.
    this.#header.writeUIntBE(++this.#count, 14, 6);
    bytes.set(this.#header, headerAt);
    const cipher = createCipheriv(this.#algorithm, this.#sessionKey, this.#nonce);
    if (this.encrypts) {
      const encrypted = cipher.update(plain);
      bytes.set(encrypted, start);
      discard(encrypted);
    } else cipher.setAAD(plain);
    cipher.final();
    this.tag = cipher.getAuthTag();
  }

  #rollOver(): void {
    this.#session = ((this.#session & 0xff000000) | ((this.#session + 1) & 0xffffff)) >>> 0;
    this.#header.writeUInt32BE(this.#session, 8);
    this.#sessionKey = derive('SessionKey', this.#material, this.#material.key, this.#session);
    this.#left = SESSION_BYTES;
  }

  /** One receiver's MAC of what was sealed last. */
  macFor(receiver: NonNullable<KeyMaterial['receiver']>): Buffer {
    const session = this.#session;
    let known = this.#receiverKeys.get(receiver);
    if (known?.session !== session) {
      known = { session, key: derive('SessionReceiverKey', this.#material, receiver.key, session) };
      this.#receiverKeys.set(receiver, known);
    }
    const cipher = createCipheriv(this.#algorithm, known.key, this.#nonce).setAAD(this.tag);
    cipher.final();
    return cipher.getAuthTag();
  }

  /** Whether the header at `at` is one of its own. Only under the exchange key could that be sent back and pass. */
  hasSealed(bytes: Buffer, at: number): boolean {
    const header = this.#header;
    return bytes[at + 8] === header[8] && bytes[at + 12] === header[12] && bytes[at + 13] === header[13];
  }
}

/** Checks what a peer has protected under one key. */
export class Opener {
  readonly material: KeyMaterial;
  readonly encrypts: boolean;
  readonly #algorithm: CipherGCMTypes;
  readonly #sessions = new Recent<number, { key: Buffer; receiverKey: Buffer | undefined }>(MAX_SESSIONS);
  /** By sealer id: the highest count in each place of the window. */
  #counts: Map<number, Float64Array> | undefined;

  constructor(material: KeyMaterial) {
    this.material = material;
    this.encrypts = encrypts(material);
    this.#algorithm = algorithmOf(material);
  }

  /** The plain bytes, or nothing if they are not genuine. `mac` is this receiver's, which origin authentication needs. */
  open(bytes: Buffer, headerAt: number, body: Buffer, tag: Buffer, mac?: Buffer): Buffer | undefined {
    const { material } = this;
    const { receiver } = material;
    const isForKey =
      bytes.readUInt32BE(headerAt) === material.transform && bytes.readUInt32BE(headerAt + 4) === material.id;
    if (!isForKey || (receiver && !mac)) return undefined;
    const session = bytes.readUInt32BE(headerAt + 8);
    const known = this.#sessions.get(session);
    const keys = known ?? {
      key: derive('SessionKey', material, material.key, session),
      receiverKey: receiver && derive('SessionReceiverKey', material, receiver.key, session),
    };
    const nonce = bytes.subarray(headerAt + 8, headerAt + HEADER_BYTES);
    if (keys.receiverKey && !this.#verified(keys.receiverKey, nonce, tag, mac as Buffer, false))
      return undefined;
    const plain = this.#verified(keys.key, nonce, body, tag, this.encrypts);
    // Only now, so that forgeries push out no key.
    if (plain && !known) this.#sessions.set(session, keys);
    return plain;
  }

  #verified(key: Buffer, nonce: Buffer, body: Buffer, tag: Buffer, isEncrypted: boolean): Buffer | undefined {
    // Node would also take a shorter one.
    if (tag.length !== TAG_BYTES) return undefined;
    const decipher = createDecipheriv(this.#algorithm, key, nonce);
    decipher.setAuthTag(tag);
    const plain = isEncrypted ? decipher.update(body) : (decipher.setAAD(body), body);
    try {
      decipher.final();
      return plain;
    } catch {
      return undefined;
    }
  }

  /** For a genuine header of a Weft peer: whether it has not come before. Other vendors' nonces have no set form. */
  isFresh(bytes: Buffer, headerAt: number): boolean {
    const sealerId = bytes[headerAt + 8];
    const count = bytes.readUIntBE(headerAt + 14, 6);
    this.#counts ??= new Map();
    let window = this.#counts.get(sealerId);
    if (!window) this.#counts.set(sealerId, (window = new Float64Array(REPLAY_WINDOW)));
    if (count <= window[count % REPLAY_WINDOW]) return false;
    window[count % REPLAY_WINDOW] = count;
    return true;
  }
}
