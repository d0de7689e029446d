// X.509 certificates and revocation lists (RFC 5280). `pkijs` reads their fields, and `node:crypto` verifies.
import { verify, X509Certificate, type KeyObject, type VerifyKeyObjectInput } from 'node:crypto';
import { fromBER } from 'asn1js';
import { BasicConstraints, Certificate as Fields, CertificateRevocationList, type Extension } from 'pkijs';
import { quote } from '../../core/text.js';
import { Refusal, type Identity } from '../plugins.js';
import { formatName, nameOf, type DistinguishedName } from './names.js';

/** Certificates from an identity's own up to its authority's, and in what a peer presents. */
export const MAX_CHAIN = 8;
const MAX_AUTHORITIES = 64;
/** A revoked certificate takes up to ten. */
const MAX_LIST_NODES = 1_000_000;
const MIN_RSA_BITS = 2048;

const BASIC_CONSTRAINTS = '2.5.29.19';
const KEY_USAGE = '2.5.29.15';
/** With those two: alternative names, extended key usage and policies, none of which restricts DDS. */
const UNDERSTOOD = [BASIC_CONSTRAINTS, KEY_USAGE, '2.5.29.17', '2.5.29.37', '2.5.29.32'];
const DIGITAL_SIGNATURE = 0x80;

/** The digest of each signature algorithm that is accepted: RSA with PKCS #1 v1.5 padding, and ECDSA. */
const DIGESTS = new Map([
  ['1.2.840.113549.1.1.11', 'sha256'],
  ['1.2.840.113549.1.1.12', 'sha384'],
  ['1.2.840.113549.1.1.13', 'sha512'],
  ['1.2.840.10045.4.3.2', 'sha256'],
  ['1.2.840.10045.4.3.3', 'sha384'],
  ['1.2.840.10045.4.3.4', 'sha512'],
]);

export interface Certificate {
  readonly x509: X509Certificate;
  readonly publicKey: KeyObject;
  readonly fields: Fields;
  readonly subject: DistinguishedName;
  readonly issuer: DistinguishedName;
}

interface RevocationList {
  readonly issuer: Certificate;
  readonly serials: ReadonlySet<bigint>;
  readonly nextUpdate: number;
}

export const dateOf = (time: number): string => new Date(time).toISOString().replace('.000', '');
export const labelOf = (name: DistinguishedName): string => quote(formatName(name));

/** Runs a library's parser, whose errors are of any class. */
export function parsing<T>(what: string, parse: () => T): T {
  try {
    return parse();
  } catch (error) {
    throw error instanceof Refusal ? error : new Refusal('invalid', `${what} cannot be read.`);
  }
}

function pemBlocks(text: string, label: string): Buffer<ArrayBuffer>[] {
  const blocks = text.split(`-----BEGIN ${label}-----`).slice(1);
  return blocks.map((block) => Buffer.from(block.split('-----', 1)[0], 'base64'));
}

export function readCertificates(pem: string, most = MAX_AUTHORITIES): Certificate[] {
  const blocks = pemBlocks(pem, 'CERTIFICATE');
  if (blocks.length === 0 || blocks.length > most)
    throw new Refusal(
      'invalid',
      `There are ${blocks.length} certificates in PEM form, and not 1 to ${most}.`,
    );
  return blocks.map((der) =>
    parsing('A certificate', () => {
      const x509 = new X509Certificate(der);
      const fields = Fields.fromBER(new Uint8Array(x509.raw));
      const [subject, issuer] = [nameOf(fields.subject), nameOf(fields.issuer)];
      return { x509, publicKey: x509.publicKey, fields, subject, issuer };
    }),
  );
}

export function verifies(
  digest: string,
  signed: Uint8Array,
  key: KeyObject | VerifyKeyObjectInput,
  signature: Uint8Array,
): boolean {
  try {
    return verify(digest, signed, key, signature);
  } catch {
    return false;
  }
}

const extensionOf = ({ fields }: Certificate, id: string): Extension | undefined =>
  fields.extensions?.find(({ extnID }) => extnID === id);

function checkCritical(what: string, extensions: readonly Extension[] = [], understood: string[] = []): void {
  const unknown = extensions.find(({ critical, extnID }) => critical && !understood.includes(extnID));
  if (unknown)
    throw new Refusal(
      'invalid',
      `${what} has the critical extension ${unknown.extnID}, which Weft cannot enforce.`,
    );
}

/** All that can be said of one certificate by itself. */
export function checkCertificate(certificate: Certificate, now: number): void {
  const { fields, subject, publicKey } = certificate;
  const what = `The certificate of ${labelOf(subject)}`;
  const [from, until] = [fields.notBefore.value.getTime(), fields.notAfter.value.getTime()];
  if (!(now >= from)) throw new Refusal('expired', `${what} is not valid before ${dateOf(from)}.`);
  if (!(now < until)) throw new Refusal('expired', `${what} expired at ${dateOf(until)}.`);
  checkCritical(what, fields.extensions, UNDERSTOOD);
  const bits = publicKey.asymmetricKeyDetails?.modulusLength ?? Infinity;
  if (bits < MIN_RSA_BITS)
    throw new Refusal('invalid', `${what} has a key of ${bits} bits, and ${MIN_RSA_BITS} are needed.`);
}

function maySign(certificate: Certificate): boolean {
  const usage: unknown = extensionOf(certificate, KEY_USAGE)?.parsedValue;
  if (extensionOf(certificate, KEY_USAGE) === undefined) return true;
  const { valueBlock } = usage as { valueBlock: { valueHexView: Uint8Array } };
  return (valueBlock.valueHexView[0] & DIGITAL_SIGNATURE) !== 0;
}

/** The identity authorities that a participant trusts, and what they have revoked. */
export class Authorities {
  readonly certificates: readonly Certificate[];
  readonly #lists: RevocationList[] = [];

  constructor(certificates: readonly Certificate[]) {
    this.certificates = certificates;
  }

  /** Each list must be signed by an authority, or by one of `intermediates`. */
  addRevocations(pem: string, intermediates: readonly Certificate[], now: number): void {
    const blocks = pemBlocks(pem, 'X509 CRL');
    if (blocks.length === 0) throw new Refusal('invalid', 'There is no revocation list in PEM form.');
    const issuers = [...this.certificates, ...intermediates];
    for (const der of blocks) this.#lists.push(parsing('A revocation list', () => readList(der, issuers)));
    for (const list of this.#lists) checkFresh(list, now);
  }

  /** `presented` is the identity's certificate, and then any between it and an authority. Throws `Refusal`. */
  validate(presented: readonly Certificate[], now: number): Identity {
    return parsing('A certificate', () => {
      const chain = this.#chainOf(presented);
      for (const [below, certificate] of chain.entries()) {
        checkCertificate(certificate, now);
        if (below > 0) this.#checkIssue(certificate, chain[below - 1], below - 1, now);
      }
      const [{ subject }] = chain;
      if (!maySign(chain[0]))
        throw new Refusal(
          'invalid',
          `The certificate of ${labelOf(subject)} is not for signing, by its key usage.`,
        );
      return { subject, expiresAt: Math.min(...chain.map(({ fields }) => fields.notAfter.value.getTime())) };
    });
  }

  /** It goes on above the first authority, since a higher one may have revoked that. */
  #chainOf(presented: readonly Certificate[]): Certificate[] {
    const chain = [presented[0]];
    for (let isTrusted = false; chain.length <= MAX_CHAIN;) {
      const { x509 } = chain[chain.length - 1];
      const issued = (other: Certificate): boolean =>
        !chain.includes(other) && x509.checkIssued(other.x509) && x509.verify(other.publicKey);
      const authority = this.certificates.find(issued);
      if (!authority && isTrusted) return chain;
      const issuer = authority ?? presented.find(issued);
      if (!issuer) break;
      isTrusted = authority !== undefined;
      chain.push(issuer);
    }
    const [{ subject }, { issuer }] = [chain[0], chain[chain.length - 1]];
    const trusted = this.certificates.map((authority) => formatName(authority.subject));
    const ours = trusted.includes(formatName(issuer))
      ? 'has the same name but another key'
      : `is ${quote(trusted[0])}`;
    throw new Refusal(
      'otherAuthority',
      `The certificate of ${labelOf(subject)} comes from another authority, ${labelOf(issuer)}. The one in identityCa ${ours}.`,
    );
  }

  /** `between` counts the authorities between the issuer and the identity. */
  #checkIssue(issuer: Certificate, issued: Certificate, between: number, now: number): void {
    const what = `The certificate of ${labelOf(issued.subject)}`;
    const constraints: unknown = extensionOf(issuer, BASIC_CONSTRAINTS)?.parsedValue;
    // A certificate of version 1 has no extensions. It is an authority only if the user says so.
    const isAuthority = issuer.x509.ca || (issuer.fields.version === 0 && this.certificates.includes(issuer));
    const limit = constraints instanceof BasicConstraints ? constraints.pathLenConstraint : undefined;
    if (!isAuthority || (typeof limit === 'number' && between > limit))
      throw new Refusal(
        'otherAuthority',
        `${what} comes from ${labelOf(issuer.subject)}, which may not issue it.`,
      );
    const { algorithmId } = issued.fields.signatureAlgorithm;
    if (!DIGESTS.has(algorithmId))
      throw new Refusal(
        'invalid',
        `${what} is signed with algorithm ${algorithmId}. Use RSA or ECDSA with SHA-256.`,
      );
    for (const list of this.#lists.filter((other) => other.issuer.publicKey.equals(issuer.publicKey))) {
      if (list.serials.has(issued.fields.serialNumber.toBigInt()))
        throw new Refusal('revoked', `${what} is revoked.`);
      checkFresh(list, now);
    }
  }
}

function checkFresh({ issuer, nextUpdate }: RevocationList, now: number): void {
  if (now < nextUpdate) return;
  throw new Refusal(
    'expired',
    `The revocation list of ${labelOf(issuer.subject)} expired at ${dateOf(nextUpdate)}.`,
  );
}

function readList(der: Buffer<ArrayBuffer>, issuers: readonly Certificate[]): RevocationList {
  const list = new CertificateRevocationList({ schema: fromBER(der, { maxNodes: MAX_LIST_NODES }).result });
  const what = `The revocation list of ${labelOf(nameOf(list.issuer))}`;
  const digest = DIGESTS.get(list.signatureAlgorithm.algorithmId);
  const signature = list.signatureValue.valueBlock.valueHexView;
  const issuer = issuers.find(
    ({ publicKey }) => digest && verifies(digest, list.tbsView, publicKey, signature),
  );
  if (!issuer) throw new Refusal('otherAuthority', `${what} is not signed by an authority in identityCa.`);
  const revoked = list.revokedCertificates ?? [];
  checkCritical(what, list.crlExtensions?.extensions);
  for (const entry of revoked) checkCritical(what, entry.crlEntryExtensions?.extensions);
  const serials = new Set(revoked.map(({ userCertificate }) => userCertificate.toBigInt()));
  return { issuer, serials, nextUpdate: list.nextUpdate?.value.getTime() ?? Infinity };
}
