// The two ways to agree on a secret (DDS Security 1.1, 9.3.2.5.1). Each key pair serves one handshake.
import { createDiffieHellman, createECDH, randomBytes } from 'node:crypto';
import { fromBER, Integer } from 'asn1js';
import { MalformedError } from '../../core/errors.js';
import { quote } from '../../core/text.js';
import { Refusal } from '../plugins.js';

export const ECDH = 'ECDH+prime256v1-CEUM';
export const MODP = 'DH+MODP-2048-256';

/** The 2048-bit group with a subgroup of 256 bits, from RFC 5114, 2.3. */
const PRIME = [
  '87a8e61db4b6663cffbbd19c651959998ceef608660dd0f25d2ceed4435e3b00',
  'e00df8f1d61957d4faf7df4561b2aa3016c3d91134096faa3bf4296d830e9a7c',
  '209e0c6497517abd5a8a9d306bcf67ed91f9e6725b4758c022e0b1ef4275bf7b',
  '6c5bfc11d45f9088b941f54eb1e59bb8bc39a0bf12307f5c4fdb70c581b23f76',
  'b63acae1caa6b7902d52526735488a0ef13c6d9a51bfa4ab3ad8347796524d8e',
  'f6a167b5a41825d967e144e5140564251ccacb83e6b486f6b3ca3f7971506026',
  'c0b857f689962856ded4010abd0be621c3a3960a54e710c375f26375d7014103',
  'a4b54330c198af126116d2276e11715f693877fad7ef09cadb094ae91e1a1597',
].join('');
const GENERATOR = [
  '3fb32c9b73134d0b2e77506660edbd484ca7b18f21ef205407f4793a1a0ba125',
  '10dbc15077be463fff4fed4aac0bb555be3a6c1b0c6b47b1bc3773bf7e8c6f62',
  '901228f8c28cbb18a55ae31341000a650196f931c77a57f2ddf463e5e9ec144b',
  '777de62aaab8a8628ac376d282d6ed3864e67982428ebc831d14348f6f2f9193',
  'b5045af2767164e1dfc967c1fb3f2e55a4bd1bffe83b9c80d052b985d182ea0a',
  'db2a3b7313d3fe14c8484b1e052588b9b7d2bbd2df016199ecd06e1557cd0915',
  'b3353bbb64e0ec377fd028370df92b52c7891428cdc67eb6184b523d1db246c3',
  '2f63078490f00ef8d647d148d47954515e2327cfef98c582664b4c0f6cc41659',
].join('');
/** One more than the order of the subgroup. Its members, and no other numbers, stay the same under this power. */
const ORDER_PLUS_ONE = '8cf83642a709a097b447997640129da299b1a47d1eb3750ba308b0fe64f5fbd4';
const MODP_BYTES = 256;

export interface KeyPair {
  readonly publicKey: Uint8Array;
  /** Throws `MalformedError` for a key that is not of the group. */
  agree(peerKey: Uint8Array): Uint8Array;
}

function checked(compute: () => Uint8Array): Uint8Array {
  try {
    return compute();
  } catch {
    throw new MalformedError('Its key for the key agreement is not valid.');
  }
}

export function ellipticPair(): KeyPair {
  const pair = createECDH('prime256v1');
  return { publicKey: pair.generateKeys(), agree: (peerKey) => checked(() => pair.computeSecret(peerKey)) };
}

/** Other vendors hash the secret as OpenSSL gives it, without leading zeros. */
const trimmed = (number: Uint8Array): Uint8Array => number.subarray(number.findIndex((byte) => byte !== 0));

/** The group has small subgroups too, in which a secret could be guessed (NIST SP 800-56A, 5.6.2.3.1). */
function inSubgroup(key: Uint8Array): Uint8Array {
  const power = createDiffieHellman(PRIME, 'hex', GENERATOR, 'hex');
  power.setPrivateKey(ORDER_PLUS_ONE, 'hex');
  if (Buffer.compare(trimmed(power.computeSecret(key)), trimmed(key)) !== 0) throw new RangeError();
  return key;
}

/** Fast DDS sends the bare number, and Cyclone DDS a DER integer, which is always the longer. */
function modularPair(isDer: boolean): KeyPair {
  const pair = createDiffieHellman(PRIME, 'hex', GENERATOR, 'hex');
  pair.setPrivateKey(randomBytes(32));
  const number = trimmed(pair.generateKeys());
  const decode = (key: Uint8Array): Uint8Array =>
    isDer ? (fromBER(key).result as Integer).valueBlock.valueHexView : key;
  return {
    publicKey: isDer
      ? new Uint8Array(Integer.fromBigInt(`0x${Buffer.from(number).toString('hex')}`).toBER())
      : number,
    agree: (peerKey) => checked(() => trimmed(pair.computeSecret(inSubgroup(decode(peerKey))))),
  };
}

/** The replier's pair, in the initiator's algorithm and encoding. */
export function answeringPair(algorithm: string, peerKey: Uint8Array): KeyPair {
  if (algorithm === ECDH) return ellipticPair();
  if (algorithm === MODP) return modularPair(peerKey.length > MODP_BYTES);
  throw new Refusal(
    'invalid',
    `It asks for the key agreement ${quote(algorithm)}, which Weft does not have.`,
  );
}
