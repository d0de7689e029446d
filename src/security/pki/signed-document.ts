// Governance and permissions documents, as S/MIME signs them (RFC 8551 and RFC 5652).
import { createHash } from 'node:crypto';
import { ContentInfo, SignedData, type SignerInfo } from 'pkijs';
import { asBuffer } from '../../core/bytes.js';
import { Refusal } from '../plugins.js';
import { checkCertificate, labelOf, parsing, verifies, type Certificate } from './certificates.js';

const MAX_SIGNERS = 8;
const MESSAGE_DIGEST = '1.2.840.113549.1.9.4';
const DIGESTS = new Map([
  ['2.16.840.1.101.3.4.2.1', 'sha256'],
  ['2.16.840.1.101.3.4.2.2', 'sha384'],
  ['2.16.840.1.101.3.4.2.3', 'sha512'],
]);

/** The headers of a MIME entity, and its body. */
function split(entity: string): [string, string] {
  const end = entity.indexOf('\r\n\r\n');
  return end < 0 ? ['', entity] : [entity.slice(0, end), entity.slice(end + 4)];
}

function signedDataOf(base64: string): SignedData {
  return new SignedData({ schema: ContentInfo.fromBER(Buffer.from(base64, 'base64')).content });
}

function unpack(document: Uint8Array): { content: Buffer; signed: SignedData } {
  // A signature is over lines that end in CR LF, whatever the file has.
  const [headers, body] = split(asBuffer(document).toString('latin1').replace(/\r?\n/g, '\r\n'));
  if (/^content-type:\s*application\/(x-)?pkcs7-mime/im.test(headers)) {
    const signed = signedDataOf(body);
    return {
      content: Buffer.from(signed.encapContentInfo.eContent?.getValue() ?? new ArrayBuffer(0)),
      signed,
    };
  }
  const boundary = /boundary="?([^"\r;]+)/i.exec(headers)?.[1];
  const [, content, signature] = boundary === undefined ? [] : `\r\n${body}`.split(`\r\n--${boundary}`);
  if (signature === undefined) throw new Refusal('invalid', 'The document is not signed in S/MIME form.');
  return {
    content: Buffer.from(content.slice(content.indexOf('\n') + 1), 'latin1'),
    signed: signedDataOf(split(signature)[1]),
  };
}

function hasSigned({ publicKey }: Certificate, signer: SignerInfo, content: Buffer): boolean {
  const { signedAttrs, signature, digestAlgorithm } = signer;
  const digest = DIGESTS.get(digestAlgorithm.algorithmId);
  if (digest === undefined)
    throw new Refusal('invalid', 'The document is not signed with SHA-256 or better.');
  const signed = signedAttrs ? new Uint8Array(signedAttrs.encodedValue) : content;
  if (!verifies(digest, signed, publicKey, signature.valueBlock.valueHexView)) return false;
  if (!signedAttrs) return true;
  const stated = signedAttrs.attributes.find(({ type }) => type === MESSAGE_DIGEST)?.values[0];
  if (createHash(digest).update(content).digest().equals(stated.valueBlock.valueHexView)) return true;
  throw new Refusal('invalid', 'The document was changed after it was signed.');
}

/**
 * The text of a document, which one of `authorities` must have signed with its own key. A certificate that it has
 * issued will not do: where one authority serves both ends, every identity could then grant itself anything.
 */
export function openDocument(document: Uint8Array, authorities: readonly Certificate[], now: number): string {
  return parsing('The signature of the document', () => {
    const { content, signed } = unpack(document);
    const signers = signed.signerInfos.slice(0, MAX_SIGNERS);
    const authority = authorities.find((each) => signers.some((signer) => hasSigned(each, signer, content)));
    if (!authority) {
      const name = labelOf(authorities[0].subject);
      throw new Refusal(
        'otherAuthority',
        `The document is not signed by the permissions authority, ${name}.`,
      );
    }
    checkCertificate(authority, now);
    const text = content.toString();
    return /^content-/i.test(text) ? split(text)[1] : text;
  });
}
