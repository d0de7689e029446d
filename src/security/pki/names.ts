// Distinguished names: as a certificate has them, and as a permissions document spells them (RFC 4514).
import type { RelativeDistinguishedNames } from 'pkijs';

export interface DistinguishedName {
  readonly der: Uint8Array;
  /** Pairs of an object identifier and a value, in the certificate's order. */
  readonly attributes: readonly (readonly [string, string])[];
}

const IDENTIFIERS = new Map([
  ['CN', '2.5.4.3'],
  ['SN', '2.5.4.4'],
  ['SERIALNUMBER', '2.5.4.5'],
  ['C', '2.5.4.6'],
  ['L', '2.5.4.7'],
  ['ST', '2.5.4.8'],
  ['STREET', '2.5.4.9'],
  ['O', '2.5.4.10'],
  ['OU', '2.5.4.11'],
  ['TITLE', '2.5.4.12'],
  ['GN', '2.5.4.42'],
  ['DNQUALIFIER', '2.5.4.46'],
  ['UID', '0.9.2342.19200300.100.1.1'],
  ['DC', '0.9.2342.19200300.100.1.25'],
  ['EMAILADDRESS', '1.2.840.113549.1.9.1'],
  ['E', '1.2.840.113549.1.9.1'],
]);

export function nameOf({ typesAndValues, valueBeforeDecode }: RelativeDistinguishedNames): DistinguishedName {
  const attributes = typesAndValues.map(({ type, value }) => {
    const text: unknown = value.valueBlock.value;
    if (typeof text !== 'string') throw new TypeError(`Attribute ${type} of a name is not text.`);
    return [type, text] as const;
  });
  return { der: new Uint8Array(valueBeforeDecode), attributes };
}

export function formatName({ attributes }: DistinguishedName): string {
  const short = (id: string): string => [...IDENTIFIERS].find(([, other]) => other === id)?.[0] ?? id;
  return attributes
    .map(([id, value]) => `${short(id)}=${value.replace(/[,+\\]/g, '\\$&')}`)
    .reverse()
    .join(',');
}

const unescape = (text: string): string =>
  text.replace(/((?:\\[0-9a-f]{2})+)|\\(.)/gis, (_, hex: string | undefined, character: string) =>
    hex ? Buffer.from(hex.replaceAll('\\', ''), 'hex').toString() : character,
  );

/** The attributes of `CN=a,O=b`, or of OpenSSL's older `/O=b/CN=a`. */
function parseName(text: string): [string, string][] {
  const parts = text.startsWith('/')
    ? text.slice(1).split(/\/(?=[\w.]{1,40}=)/)
    : (text.match(/(?:\\.|[^,+\\])+/gs) ?? []);
  return parts.map((part) => {
    const [type, ...value] = part.split('=');
    const name = type.trim().toUpperCase();
    return [IDENTIFIERS.get(name) ?? name, unescape(value.join('=').trim())];
  });
}

/** Whether the text has the same attributes and no others. Tools print them in either order. */
export function spells(text: string, { attributes }: DistinguishedName): boolean {
  const canonical = (list: DistinguishedName['attributes']): string =>
    JSON.stringify(list.map((pair) => pair.join('=')).sort());
  return attributes.length > 0 && canonical(parseName(text)) === canonical(attributes);
}
