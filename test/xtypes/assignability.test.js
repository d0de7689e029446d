import test from 'ava';
import { t as T } from '../../dist/src/types/builders.js';
import { whyNotAssignable } from '../../dist/src/xtypes/assignability.js';
import { exactTypeIdsOf } from '../../dist/src/xtypes/type-information.js';
import { learn } from './lookup.js';

const S = (members, options) => T.struct('S', members, options);
const final = (members) => S(members, { extensibility: 'final' });
const mutable = (members) => S(members, { extensibility: 'mutable' });
const U = (cases, options) => T.union('U', T.int32, cases, options);
const E = (names, options) => T.enum('E', names, options);
const id = (type, number) => T.member(type, { id: number });
const { int32: a, float64: b, key, optional } = T;
const tree = (more) => T.recursive((self) => S({ children: T.sequence(self), ...more }));
const [one, two] = [T.case(a, 1), T.case(b, 2)];

// What it shows, the reader's type, the writer's, what the refusal says if any, the policy, the representation.
const cases = [
  ['a writer appends a member', S({ a }), S({ a, b })],
  ['a reader appends a member', S({ a, b }), S({ a })],
  ['type names differ', S({ a }), T.struct('Other', { a: T.alias('A', a) })],
  ['a base holds some members', S({ a, b }), T.struct('D', { b }, { extends: S({ a }) })],
  [
    'a mutable struct is reordered',
    mutable({ a, b }),
    mutable({ b: id(b, 1), c: id(a, 9), a: id(optional(a), 0) }),
  ],
  ['a recursive type grows', tree({}), tree({ a })],
  [
    'uint8 meets octet in a final struct',
    S({ f: final({ a: T.bytes() }) }),
    S({ f: final({ a: T.sequence(T.uint8) }) }),
  ],
  [
    'int8 meets char8',
    T.union('U', T.int8, { a: T.case(a, -1) }),
    T.union('U', T.char8, { a: T.case(a, 'ÿ') }),
  ],
  ['a bitmask meets its holder', S({ a: T.uint16 }), S({ a: T.bitmask('M', ['x'], { bitBound: 9 }) })],
  ['bounds differ', S({ a: T.sequence(T.string(2), 2) }), S({ a: T.sequence(T.string()) })],
  ['an appendable enum grows', S({ e: E(['x']) }), S({ e: E(['x', 'y']) })],
  ['an appendable union grows', U({ one }), U({ one, two })],
  ['keys of a member that is no key differ', S({ s: S({ a: key(a) }) }), S({ s: S({ a, b: key(b) }) })],
  ['a nested appendable struct grows', S({ s: S({ a }), b }), S({ s: S({ a, b }), b })],
  ['names are ignored', S({ a }), S({ z: a }), undefined, { ignoreMemberNames: true }],
  ['a reader adds an optional', S({ a, b: optional(b) }), S({ a }), undefined, { preventTypeWidening: true }],

  ['extensibility differs', S({ a }), final({ a }), /appendable for the reader but final .* @final .* idlc/],
  [
    'extensibility of an enum differs',
    S({ e: E(['x']) }),
    S({ e: E(['x'], { extensibility: 'final' }) }),
    /@final/,
  ],
  [
    'a member changes type',
    S({ s: T.sequence(S({ a })) }),
    S({ s: T.sequence(S({ a: b })) }),
    /int32 .* float64/,
  ],
  ['a member is renamed', S({ a }), S({ z: a }), /ignoreMemberNames/],
  ['members swap', S({ a, b }), S({ b, a }), /member id 0 for the reader but 1/],
  ['a member is inserted', S({ a, b: id(b, 5) }), S({ a, c: a, b: id(b, 5) }), /only at the end/],
  ['a final struct grows', final({ a }), final({ a, b }), /final struct cannot change/],
  [
    'a nested final struct differs',
    S({ f: final({ s: T.string(1) }) }),
    S({ f: final({ s: T.string(2) }) }),
    /inside/,
  ],
  ['a nested struct grows in XCDR1', S({ s: S({ a }), b }), S({ s: S({ a, b }), b }), /xcdr2/, {}, 'xcdr1'],
  ['a member becomes optional', S({ a }), S({ a: optional(a) }), /optional only for the writer/],
  ['a member becomes a key', S({ a }), S({ a: key(a) }), /key .* only for the writer/],
  ['a key is added', S({ a, b: key(b) }), S({ a }), /key .* only for the reader/],
  ['a struct in a key grows', S({ k: key(S({ a })) }), S({ k: key(S({ a, b })) }), /same keys/],
  ['a key may be too long', S({ k: key(T.string(4)) }), S({ k: key(T.string(5)) }), /key must always fit/],
  [
    'a key may have another literal',
    S({ k: key(E(['x'])) }),
    S({ k: key(E(['x', 'y'])) }),
    /key must always fit/,
  ],
  [
    'a key may have another case',
    S({ k: key(U({ one })) }),
    S({ k: key(U({ one, two })) }),
    /key must always fit/,
  ],
  [
    'a member must be understood',
    S({ a }),
    S({ a, b: T.member(b, { mustUnderstand: true }) }),
    /must-understand/,
  ],
  ['no member is shared', mutable({ a }), mutable({ b: id(b, 1) }), /no member/],
  ['dimensions differ', S({ m: T.array(a, 2, 3) }), S({ m: T.array(a, 3, 2) }), /int32\[2\]\[3\]/],
  ['map keys differ', S({ m: T.map(a, a) }), S({ m: T.map(T.string(), a) }), /int32 .* string/],
  ['an enum changes size', S({ e: E(['x']) }), S({ e: E(['x'], { bitBound: 8 }) }), /bit bound/],
  ['literals swap', S({ e: E(['x', 'y']) }), S({ e: E(['y', 'x']) }), /value 0 for the reader but 1/],
  ['bit fields differ', S({ f: T.bitset('F', { x: 2 }) }), S({ f: T.bitset('F', { x: 3 }) }), /bit fields/],
  [
    'a label reaches an unlike default',
    U({ one, rest: T.default(a) }),
    U({ one, two: T.case(id(b, 7), 2) }),
    /float64/,
  ],
  [
    'a final union grows',
    U({ one }, { extensibility: 'final' }),
    U({ one, two }, { extensibility: 'final' }),
    /label 2/,
  ],
  [
    'string bounds count',
    S({ s: T.string(1) }),
    S({ s: T.string() }),
    /ignoreStringBounds/,
    { ignoreStringBounds: false },
  ],
  [
    'sequence bounds count',
    S({ s: T.bytes(1) }),
    S({ s: T.bytes(2) }),
    /bound/,
    { ignoreSequenceBounds: false },
  ],
  ['widening is prevented', S({ a, b }), S({ a }), /preventTypeWidening/, { preventTypeWidening: true }],
  ['coercion is disallowed', S({ a }), S({ a, b }), /disallowTypeCoercion/, { kind: 'disallowTypeCoercion' }],
];

const minimal = (type) => learn(type, exactTypeIdsOf(type).minimal);

for (const [title, reader, writer, refusal, ...options] of cases) {
  test(`${refusal ? 'no match' : 'a match'} when ${title}`, (t) => {
    for (const pair of [
      [reader, writer],
      [minimal(reader), writer],
      [reader, minimal(writer)],
    ]) {
      const reason = whyNotAssignable(...pair, ...options);
      if (refusal) t.regex(reason, refusal);
      else t.is(reason, undefined);
    }
  });
}

test("a refusal gives the member's path, and a peer's names cannot drive a terminal", (t) => {
  const nested = (x) => S({ 'p\x1b[2J': T.sequence(S({ x })) });
  t.is(
    whyNotAssignable(minimal(nested(a)), nested(b)),
    'Member "p\\u001b[2J[].x" is int32 for the reader but float64 for the writer. Use the same type on both sides.',
  );
});
