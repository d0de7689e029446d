// Samples of the types in echo.idl and flexible.idl. The second of each type is the one that gets disposed.
const BIG = 0x0102030405060708n;

const inner = { unit: 3, count: 4n, label: 'odd', values: Float64Array.of(1) };

export const echoSamples = {
  Mixed: [
    { id: 1, count: 0n, mode: 'IDLE', values: Int32Array.of(), parts: [], labels: [] },
    {
      id: 2,
      count: -BIG,
      mode: 'BUSY',
      values: Int32Array.of(1, -2, 3),
      parts: [
        { flags: 7, weight: 0.5 },
        { flags: 255, weight: -1e300 },
      ],
      labels: ['a', '', 'größer'],
    },
  ],
  // Hashed in the other representation, each second key has the bytes of the first, or else of none.
  Padded: [
    { id: 1, serial: 1n },
    { id: 1, serial: 1n << 32n },
    { id: 2, serial: BIG },
  ],
  Border: [
    { id: 1, serial: 1n, part: 0 },
    { id: 1, serial: BIG, part: 3 },
  ],
  Named: [
    { name: 'odd', serial: 1n },
    { name: 'a name that is longer than a hash', serial: BIG },
  ],
  Small: [
    { id: 1, level: 0, share: 0 },
    { id: 2, level: -128, share: 255 },
  ],
  Wide: [
    { id: 1, text: '', letter: 'a', lines: [], last: 1 },
    { id: 2, text: 'größer 漢', letter: '字', lines: ['один', '', 'x'], last: -2 },
  ],
  Changing: [
    { unit: 1, count: 0n, label: '', values: Float64Array.of() },
    { unit: 2, count: BIG, label: 'label', values: Float64Array.of(1.5, -2) },
  ],
  Sparse: [
    { unit: 1, inner, last: 1 },
    { unit: 2, count: BIG, label: 'there', inner, last: 2.5 },
  ],
};

/** Samples of `Mixed`, of which the last needs fragments. */
export const withFragments = [
  ...echoSamples.Mixed,
  { ...echoSamples.Mixed[1], id: 3, values: Int32Array.from({ length: 5000 }, (_, index) => index) },
];
