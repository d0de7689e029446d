// How a dispose or an unregistration names its instance to each vendor. The key hash always goes with it.
import { codecFor, type KeyForm, type Representation } from '../cdr/codec.js';
import { memoryOf } from '../cdr/memory.js';
import type { ParticipantData } from '../discovery/data.js';
import type { KeyRewriter } from '../rtps/options.js';
import { VENDOR_CYCLONE, VENDOR_FAST_DDS } from '../rtps/wire.js';
import type { TypeNode } from '../types/model.js';

/** A form of serialized key, or `'hash'` for none. */
export type PeerKeyForm = KeyForm | 'hash';

const NO_KEY = new Uint8Array(0);

export function keyFormOf({ weft, vendorId, protocolVersion }: ParticipantData): PeerKeyForm {
  // Fast DDS 2 copies a serialized key of up to 16 bytes over the key hash, and so misses the instance.
  if (vendorId === VENDOR_FAST_DDS) return 'hash';
  // Cyclone DDS 0.10 announces RTPS 2.1, and Cyclone DDS 11 announces 2.5. Neither reads the other's form.
  return weft || (vendorId === VENDOR_CYCLONE && protocolVersion[1] < 2) ? 'flat' : 'delimited';
}

/** For each form, what makes it from the flat one that a writer's ring holds. */
export function keyRewriters(
  type: TypeNode,
  representation: Representation,
): Record<PeerKeyForm, KeyRewriter | undefined> {
  const delimited: KeyRewriter = ({ bytes, start, end }) => {
    const codec = codecFor(type);
    try {
      return codec
        .encoder(representation)
        .encodeKey(codec.decodeKey(memoryOf(bytes), start, end), 'delimited');
    } catch {
      // Another process has written over the ring.
      return NO_KEY;
    }
  };
  return { flat: undefined, delimited, hash: () => NO_KEY };
}
