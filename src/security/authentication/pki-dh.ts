// The built-in authentication plug-in, DDS:Auth:PKI-DH (DDS Security 1.1, 9.3).
//
//   initiator (the lower GUID)                      replier
//     request: certificate, permissions, dh1, challenge1  -->
//     <--  reply: certificate, permissions, dh2, challenge2, a signature over both sides' parts
//     final: a signature over the same  -->
import { constants, createHash, randomBytes, sign, type KeyObject } from 'node:crypto';
import { MalformedError } from '../../core/errors.js';
import type { GuidPrefix } from '../../rtps/messages/guid.js';
import {
  labelOf,
  MAX_CHAIN,
  readCertificates,
  verifies,
  type Authorities,
  type Certificate,
} from '../pki/certificates.js';
import type { DistinguishedName } from '../pki/names.js';
import {
  Refusal,
  type AuthenticatedPeer,
  type Authentication,
  type Handshake,
  type Identity,
  type Presented,
} from '../plugins.js';
import {
  BigEndianWriter,
  binaryOf,
  tokenOf,
  writeBinaryProperties,
  type BinaryProperties,
  type Token,
} from '../tokens.js';
import { answeringPair, ECDH, ellipticPair } from './key-agreement.js';

const CLASS_ID = 'DDS:Auth:PKI-DH:1.0';
export const PLEA = `${CLASS_ID}+AuthReq`;
export const REQUEST = `${CLASS_ID}+Req`;
export const REPLY = `${CLASS_ID}+Reply`;
export const FINAL = `${CLASS_ID}+Final`;

const CHALLENGE_BYTES = 32;
/** What a side says of itself, in the order in which that is hashed. */
const CLAIMS = ['c.id', 'c.perm', 'c.pdata', 'c.dsign_algo', 'c.kagree_algo'];

/** One side's part of what both sign. */
interface Part {
  readonly side: 1 | 2;
  readonly hash: Uint8Array;
  readonly challenge: Uint8Array;
  readonly dh: Uint8Array;
}

/** A peer whose certificate is good, but who has not yet shown that it has the key. */
interface Claimant extends Part, Presented {
  readonly identity: Identity;
  readonly publicKey: KeyObject;
  readonly agreement: string;
}

const sha256 = (bytes: Uint8Array): Buffer => createHash('sha256').update(bytes).digest();
const serialized = (list: BinaryProperties): Uint8Array =>
  writeBinaryProperties(new BigEndianWriter(), list).finish();
const terminated = (text: Uint8Array | string): Buffer => Buffer.concat([Buffer.from(text), Buffer.alloc(1)]);
const unterminated = (bytes: Buffer): Buffer => (bytes.at(-1) === 0 ? bytes.subarray(0, -1) : bytes);

const propertiesOf = ({ side, hash, challenge, dh }: Part): BinaryProperties => [
  [`hash_c${side}`, hash],
  [`challenge${side}`, challenge],
  [`dh${side}`, dh],
];

function signedBytes(signer: Part, other: Part): Uint8Array {
  const [hash, ...rest] = propertiesOf(other);
  return serialized([...propertiesOf(signer), ...rest, hash]);
}

function signatureAlgorithmOf({ publicKey, subject }: Certificate): string {
  if (publicKey.asymmetricKeyType === 'rsa') return 'RSASSA-PSS-SHA256';
  if (publicKey.asymmetricKeyDetails?.namedCurve === 'prime256v1') return 'ECDSA-SHA256';
  throw new Refusal('invalid', `The key of ${labelOf(subject)} is neither RSA nor EC P-256.`);
}

/** The first half of a prefix: a set bit, and 47 bits of the subject's hash (9.3.3, table 52). */
function prefixStartOf({ der }: DistinguishedName): string {
  return (2 ** 47 + Math.floor(sha256(der).readUIntBE(0, 6) / 2)).toString(16);
}

function expect(message: Token, classId: string, own?: Part): void {
  if (message.classId !== classId) throw new MalformedError('It comes out of turn.');
  if (own && !binaryOf(message, `challenge${own.side}`).equals(own.challenge))
    throw new MalformedError('It answers another challenge.');
}

export class PkiDh implements Authentication {
  readonly identity: Identity;
  readonly identityToken = tokenOf(CLASS_ID);
  readonly #authorities: Authorities;
  readonly #privateKey: KeyObject;
  readonly #pem: string;
  readonly #algorithm: string;

  /** Throws `Refusal` if the identity is not valid. */
  constructor(authorities: Authorities, chain: readonly Certificate[], privateKey: KeyObject, now: number) {
    this.identity = authorities.validate(chain, now);
    this.#algorithm = signatureAlgorithmOf(chain[0]);
    if (!chain[0].x509.checkPrivateKey(privateKey))
      throw new Refusal(
        'invalid',
        `The certificate of ${labelOf(chain[0].subject)} is not that of the private key.`,
      );
    this.#authorities = authorities;
    this.#privateKey = privateKey;
    this.#pem = chain.map(({ x509 }) => x509.toString()).join('');
  }

  adjustPrefix(candidate: GuidPrefix): GuidPrefix {
    return prefixStartOf(this.identity.subject) + sha256(Buffer.from(candidate, 'hex')).toString('hex', 0, 6);
  }

  beginHandshake(
    local: GuidPrefix,
    remote: GuidPrefix,
    own: Presented,
    peerChallenge?: Uint8Array,
  ): Handshake {
    const read = (message: Token, side: Part['side'], now: number): Claimant => {
      if (peerChallenge && !binaryOf(message, `challenge${side}`).equals(peerChallenge))
        throw new MalformedError('It has another challenge than the peer has announced.');
      return this.#claimantOf(message, side, remote, now);
    };
    return local < remote ? this.#initiate(own, read) : this.#reply(own, read);
  }

  #initiate(presented: Presented, read: (message: Token, side: 2, now: number) => Claimant): Handshake {
    const pair = ellipticPair();
    const claims = this.#claims(presented, ECDH, true);
    const hash = sha256(serialized(claims));
    const own: Part = { side: 1, hash, challenge: randomBytes(CHALLENGE_BYTES), dh: pair.publicKey };
    return {
      opening: tokenOf(REQUEST, [...claims, ...propertiesOf(own)]),
      process: (reply, now) => {
        expect(reply, REPLY, own);
        const claimant = read(reply, 2, now);
        const peer = proved(claimant, own, reply, () => pair.agree(claimant.dh));
        return { answer: tokenOf(FINAL, this.#signed(own, claimant)), peer };
      },
    };
  }

  #reply(presented: Presented, read: (message: Token, side: 1, now: number) => Claimant): Handshake {
    const challenge = randomBytes(CHALLENGE_BYTES);
    let last: { claimant: Claimant; own: Part; secret: Uint8Array } | undefined;
    return {
      opening: tokenOf(PLEA, [['future_challenge', challenge]]),
      process: (message, now) => {
        if (last && message.classId !== REQUEST) {
          const { claimant, own, secret } = last;
          expect(message, FINAL, own);
          return { peer: proved(claimant, own, message, () => secret) };
        }
        expect(message, REQUEST);
        const claimant = read(message, 1, now);
        const pair = answeringPair(claimant.agreement, claimant.dh);
        const claims = this.#claims(presented, claimant.agreement, binaryOf(message, CLAIMS[4]).at(-1) === 0);
        const own: Part = { side: 2, hash: sha256(serialized(claims)), challenge, dh: pair.publicKey };
        last = { claimant, own, secret: pair.agree(claimant.dh) };
        return { answer: tokenOf(REPLY, [...claims, ...this.#signed(own, claimant)]) };
      },
    };
  }

  /** Fast DDS starts with names that have no closing zero, and takes only such a reply. */
  #claims(
    { permissions, participantData }: Presented,
    agreement: string,
    endsNames: boolean,
  ): BinaryProperties {
    const names = [this.#algorithm, agreement].map((name) =>
      endsNames ? terminated(name) : Buffer.from(name),
    );
    const values = [terminated(this.#pem), terminated(permissions), participantData, ...names];
    return CLAIMS.map((name, index) => [name, values[index]]);
  }

  #signed(own: Part, other: Part): BinaryProperties {
    const key = {
      key: this.#privateKey,
      padding: constants.RSA_PKCS1_PSS_PADDING,
      saltLength: constants.RSA_PSS_SALTLEN_DIGEST,
    };
    const signature = sign('sha256', signedBytes(own, other), key);
    return [...propertiesOf(own), ...propertiesOf(other), ['signature', signature]];
  }

  #claimantOf(message: Token, side: Part['side'], remote: GuidPrefix, now: number): Claimant {
    const values = CLAIMS.map((name) => binaryOf(message, name));
    const [pem, permissions, , , agreement] = values.map(unterminated);
    const challenge = binaryOf(message, `challenge${side}`, CHALLENGE_BYTES);
    const dh = binaryOf(message, `dh${side}`);
    const chain = readCertificates(pem.toString(), MAX_CHAIN);
    if (!remote.startsWith(prefixStartOf(chain[0].subject)))
      throw new Refusal(
        'invalid',
        `Its GUID is not derived from its certificate, of ${labelOf(chain[0].subject)}.`,
      );
    const identity = this.#authorities.validate(chain, now);
    // The key decides how it signs. Fast DDS names the algorithm of its authority instead.
    signatureAlgorithmOf(chain[0]);
    return {
      ...{ side, challenge, dh, identity, permissions },
      hash: sha256(serialized(CLAIMS.map((name, index) => [name, values[index]]))),
      participantData: values[2],
      publicKey: chain[0].publicKey,
      agreement: agreement.toString(),
    };
  }
}

/** The hashes and keys that a message may repeat are not read: the signature is checked against what this side saw. */
function proved(claimant: Claimant, own: Part, message: Token, agree: () => Uint8Array): AuthenticatedPeer {
  const { identity, permissions, participantData, challenge, publicKey } = claimant;
  const key = { key: publicKey, padding: constants.RSA_PKCS1_PSS_PADDING };
  if (!verifies('sha256', signedBytes(claimant, own), key, binaryOf(message, 'signature')))
    throw new Refusal('invalid', `Its signature is not that of ${labelOf(identity.subject)}.`);
  const [challenge1, challenge2] = own.side === 1 ? [own.challenge, challenge] : [challenge, own.challenge];
  const sharedSecret = { secret: sha256(agree()), challenge1, challenge2 };
  return { identity, permissions, participantData, challenge, sharedSecret };
}
