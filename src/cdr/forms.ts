// Where some implementations depart from DDS-XTypes 1.3 in their encodings.

/**
 * The standard gives a wide string its length in bytes, and a wide character 16 bits. These forms all count
 * characters, and have UTF-16 units in 16 bits, the same in 32 bits, or code points in 32 bits.
 */
export type WideForm = 'units16' | 'units32' | 'codePoints';

/**
 * The standard hashes a key in XCDR2, and takes the key itself if its largest size there is 16 bytes.
 * `'xcdr1'` does both in XCDR1. `'sizedAsXcdr1'` does only the second.
 */
export type HashForm = 'xcdr1' | 'sizedAsXcdr1';

export interface PayloadForms {
  readonly wide?: WideForm | undefined;
  /**
   * An XCDR1 parameter aligns its value from its own start. With this, what follows the parameter is aligned from
   * there too, and not from where it was before.
   */
  readonly keepsOrigin?: boolean | undefined;
}

export interface Forms extends PayloadForms {
  readonly hash?: HashForm | undefined;
  /** Where DDS Security encrypts the payload, even a short key is hashed with MD5. */
  readonly hidesKey?: boolean | undefined;
}

/** The bytes of a wide character. */
export function wideSize(form: WideForm | undefined): 2 | 4 {
  return form === 'units32' || form === 'codePoints' ? 4 : 2;
}

/** The characters of a text as numbers. */
export function wideCodes(text: string, form: WideForm): number[] {
  return (form === 'codePoints' ? [...text] : text.split('')).map((each) => each.codePointAt(0) as number);
}

/** The text of `count` characters of 32 bits, or `undefined` when one is beyond Unicode. */
export function readCodes(
  view: DataView,
  at: number,
  count: number,
  littleEndian: boolean,
): string | undefined {
  let text = '';
  for (let index = 0; index < count; index++) {
    const code = view.getUint32(at + 4 * index, littleEndian);
    if (code > 0x10ffff) return undefined;
    text += String.fromCodePoint(code);
  }
  return text;
}
