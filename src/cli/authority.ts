// What a certificate authority does for `weft security`: it issues, revokes and signs. All of it is in PEM or S/MIME form.
import {
  createHash,
  createPrivateKey,
  generateKeyPairSync,
  randomBytes,
  webcrypto,
  X509Certificate,
} from 'node:crypto';
import * as asn1 from 'asn1js';
import * as pki from 'pkijs';

const OID = {
  commonName: '2.5.4.3',
  subjectKeyId: '2.5.29.14',
  keyUsage: '2.5.29.15',
  basicConstraints: '2.5.29.19',
  data: '1.2.840.113549.1.7.1',
  signedData: '1.2.840.113549.1.7.2',
  contentType: '1.2.840.113549.1.9.3',
  messageDigest: '1.2.840.113549.1.9.4',
};
/** Bits of the key usage, and how many follow them unused. An authority also signs certificates and lists. */
const USAGE = { identity: [0x80, 7], authority: [0x86, 1] };
/** From this year on, RFC 5280 wants all four digits. */
const FIRST_LONG_YEAR = 2050;

/** A certificate and its private key. */
export interface KeyHolder {
  readonly certificate: string;
  readonly key: string;
}

export interface Terms {
  readonly name: string;
  readonly from: Date;
  readonly until: Date;
  readonly rsa?: boolean | undefined;
  readonly isAuthority?: boolean;
}

const inLines = (der: ArrayBuffer): string =>
  Buffer.from(der)
    .toString('base64')
    .replace(/.{1,64}/g, '$&\n');
const pemOf = (label: string, der: ArrayBuffer): string =>
  `-----BEGIN ${label}-----\n${inLines(der)}-----END ${label}-----\n`;
const fieldsOf = (pem: string): pki.Certificate =>
  pki.Certificate.fromBER(new Uint8Array(new X509Certificate(pem).raw));

function timeOf(date: Date): pki.Time {
  const value = new Date(Math.floor(date.getTime() / 1000) * 1000);
  return new pki.Time({ type: value.getUTCFullYear() < FIRST_LONG_YEAR ? 0 : 1, value });
}

function signingKey(pem: string): Promise<webcrypto.CryptoKey> {
  const key = createPrivateKey(pem);
  const algorithm =
    key.asymmetricKeyType === 'rsa'
      ? { name: 'RSASSA-PKCS1-v1_5', hash: 'SHA-256' }
      : { name: 'ECDSA', namedCurve: 'P-256' };
  return webcrypto.subtle.importKey('pkcs8', key.export({ type: 'pkcs8', format: 'der' }), algorithm, false, [
    'sign',
  ]);
}

function extension(extnID: string, critical: boolean, value: asn1.BaseBlock): pki.Extension {
  return new pki.Extension({ extnID, critical, extnValue: value.toBER() });
}

/** A new key and its certificate, which is self-signed without an `issuer`. */
export async function issue(terms: Terms, issuer?: KeyHolder): Promise<KeyHolder> {
  const { name, from, until, rsa, isAuthority = !issuer } = terms;
  const pair = rsa
    ? generateKeyPairSync('rsa', { modulusLength: 2048 })
    : generateKeyPairSync('ec', { namedCurve: 'prime256v1' });
  const key = pair.privateKey.export({ type: 'pkcs8', format: 'pem' }).toString();
  const publicKey = new Uint8Array(pair.publicKey.export({ type: 'spki', format: 'der' }));
  const commonName = new pki.AttributeTypeAndValue({
    type: OID.commonName,
    value: new asn1.Utf8String({ value: name }),
  });
  const subject = new pki.RelativeDistinguishedNames({ typesAndValues: [commonName] });
  const [usage, unusedBits] = isAuthority ? USAGE.authority : USAGE.identity;
  const keyId = createHash('sha256').update(publicKey).digest().subarray(0, 20);
  const certificate = new pki.Certificate({
    version: 2,
    // The first byte keeps it positive.
    serialNumber: new asn1.Integer({ valueHex: Uint8Array.of(0x40, ...randomBytes(15)) }),
    issuer: issuer ? fieldsOf(issuer.certificate).subject : subject,
    subject,
    notBefore: timeOf(from),
    notAfter: timeOf(until),
    subjectPublicKeyInfo: pki.PublicKeyInfo.fromBER(publicKey),
    extensions: [
      extension(OID.basicConstraints, true, new pki.BasicConstraints({ cA: isAuthority }).toSchema()),
      extension(OID.keyUsage, true, new asn1.BitString({ valueHex: Uint8Array.of(usage), unusedBits })),
      extension(OID.subjectKeyId, false, new asn1.OctetString({ valueHex: new Uint8Array(keyId) })),
    ],
  });
  await certificate.sign(await signingKey(issuer?.key ?? key), 'SHA-256');
  return { key, certificate: pemOf('CERTIFICATE', certificate.toSchema().toBER()) };
}

/** The list `earlier` with one certificate more. It lasts as long as its authority. */
export async function revoke(authority: KeyHolder, certificate: string, earlier?: string): Promise<string> {
  const { subject, notAfter } = fieldsOf(authority.certificate);
  const der = earlier && new Uint8Array(Buffer.from(earlier.replace(/-----[^-]+-----/g, ''), 'base64'));
  const schema = der && asn1.fromBER(der, { maxNodes: 1_000_000 }).result;
  const revoked = (schema && new pki.CertificateRevocationList({ schema }).revokedCertificates) || [];
  const userCertificate = fieldsOf(certificate).serialNumber;
  if (!revoked.some((entry) => entry.userCertificate.isEqual(userCertificate)))
    revoked.push(new pki.RevokedCertificate({ userCertificate, revocationDate: timeOf(new Date()) }));
  const list = new pki.CertificateRevocationList({
    version: 1,
    issuer: subject,
    thisUpdate: timeOf(new Date()),
    nextUpdate: notAfter,
    revokedCertificates: revoked,
  });
  await list.sign(await signingKey(authority.key), 'SHA-256');
  return pemOf('X509 CRL', list.toSchema().toBER());
}

/** The text with a detached signature, as `openssl smime -sign -text` writes it. */
export async function signDocument(authority: KeyHolder, text: string): Promise<string> {
  const content = `Content-Type: text/plain\n\n${text}`.replace(/\r?\n/g, '\r\n');
  const certificate = fieldsOf(authority.certificate);
  const digest = new Uint8Array(createHash('sha256').update(content).digest());
  const attributes = [
    new pki.Attribute({ type: OID.contentType, values: [new asn1.ObjectIdentifier({ value: OID.data })] }),
    new pki.Attribute({ type: OID.messageDigest, values: [new asn1.OctetString({ valueHex: digest })] }),
  ];
  const signer = new pki.SignerInfo({
    version: 1,
    sid: new pki.IssuerAndSerialNumber({
      issuer: certificate.issuer,
      serialNumber: certificate.serialNumber,
    }),
    signedAttrs: new pki.SignedAndUnsignedAttributes({ type: 0, attributes }),
  });
  const signed = new pki.SignedData({
    version: 1,
    encapContentInfo: new pki.EncapsulatedContentInfo({ eContentType: OID.data }),
    certificates: [certificate],
    signerInfos: [signer],
  });
  await signed.sign(await signingKey(authority.key), 0, 'SHA-256');
  const signature = new pki.ContentInfo({ contentType: OID.signedData, content: signed.toSchema() });
  const boundary = `----${randomBytes(16).toString('hex')}`;
  return [
    'MIME-Version: 1.0',
    `Content-Type: multipart/signed; protocol="application/x-pkcs7-signature"; micalg="sha-256"; boundary="${boundary}"`,
    '',
    `--${boundary}`,
    content,
    `--${boundary}`,
    'Content-Type: application/x-pkcs7-signature; name="smime.p7s"',
    'Content-Transfer-Encoding: base64',
    '',
    inLines(signature.toSchema().toBER()),
    `--${boundary}--\n`,
  ].join('\n');
}
