import test from 'ava';
import { SaxesParser } from 'saxes';
import { builtinTypes, t, TypeCode, typeSupport } from 'weft-dds';
import { openDomain } from '../support/domain.js';

const Choice = t.union('Choice', t.int32, { n: t.case(t.float64, 1, 2), text: t.case(t.string(), 3) });
const Scan = t.struct('demo::Scan', {
  ranges: t.sequence(t.float32),
  points: t.sequence(t.struct('Point', { x: t.int8 })),
  note: t.optional(t.string()),
  choice: Choice,
});
const support = typeSupport(Scan);
const scan = {
  ranges: Float32Array.of(1, 2),
  points: [{ x: 1 }, { x: 2 }],
  choice: { kind: 'n', value: 0.5 },
};

test("a sample is serialized into the caller's buffer, and nothing around it changes", (a) => {
  const bytes = support.serialize(scan);
  const memory = new Uint8Array(bytes.length + 4).fill(9);
  a.is(support.serializeInto(scan, memory.subarray(3, -1)), bytes.length);
  a.deepEqual([...memory], [9, 9, 9, ...bytes, 9]);
  const error = a.throws(() => support.serializeInto(scan, memory.subarray(4, -1)));
  a.like(error, {
    reason: 'too-large',
    message: `The sample needs ${bytes.length} bytes, but the buffer has ${bytes.length - 1}. Pass a larger one.`,
  });
  a.is(memory.at(-1), 9);
});

test('deserializing into a sample keeps its objects and arrays, and shares nothing with the bytes', (a) => {
  const point = { x: 0 };
  const target = {
    ranges: new Float32Array(2),
    points: [point, point, point],
    note: 'old',
    choice: { kind: 'n', value: 1, discriminator: 2 },
  };
  const { ranges, points } = target;
  const bytes = support.serialize(scan);
  a.is(support.deserializeInto(bytes, target), target);
  a.true(target.ranges === ranges && target.points === points && points[0] === point);
  const other = support.deserializeInto(bytes, support.create());
  a.throws(() => support.deserializeInto(bytes.subarray(0, 20), target));
  bytes.fill(0);
  a.deepEqual([target, other, support.copyInto(scan, support.create())], [scan, scan, scan]);
  const union = { kind: 'n', value: 1, discriminator: 2 };
  typeSupport(Choice).copyInto({ kind: 'text', value: 'a' }, union);
  a.deepEqual(union, { kind: 'text', value: 'a' });
});

test('a sample prints as XML', (a) => {
  a.is(
    support.toXml(scan).replace(/\n */g, ''),
    '<demo.Scan><ranges><item>1</item><item>2</item></ranges><points><item><x>1</x></item><item><x>2</x></item></points>' +
      '<choice><discriminator>1</discriminator><n>0.5</n></choice></demo.Scan>',
  );
});

test('names and text stay text in XML', (a) => {
  const text = '</a>&]]>\n\t"';
  const xml = typeSupport(t.struct('1 <b>', { 'a/><c': t.string(), odd: t.string() })).toXml({
    'a/><c': text,
    odd: '\x1b\uffff',
  });
  const [tags, texts] = [[], []];
  const parser = new SaxesParser();
  parser.on('opentag', ({ name }) => tags.push(name));
  parser.on('text', (each) => each.trim() && texts.push(each));
  parser.write(xml).close();
  a.is(tags.length, 3);
  a.is(texts[0], text);
});

test('a bit field holds only what fits its bits, and a value type shows in its type code', (a) => {
  const Base = t.struct('Base', { low: t.member(t.int8, { bits: 3 }) }, { modifier: 'custom' });
  const type = t.struct(
    'Value',
    { big: t.member(t.uint64, { bits: 33, private: true }) },
    { extends: Base, modifier: 'truncatable' },
  );
  const code = TypeCode.of(type);
  a.deepEqual(
    [code.modifier, code.base.modifier, TypeCode.of(Scan).modifier],
    ['truncatable', 'custom', undefined],
  );
  a.like(code.members, [
    { bits: 3, private: undefined },
    { bits: 33, private: true },
  ]);
  const { serialize, deserialize } = typeSupport(type);
  a.deepEqual(deserialize(serialize({ low: -4, big: 2n ** 33n - 1n })), { low: -4, big: 2n ** 33n - 1n });
  a.throws(() => serialize({ low: 4, big: 0n }), {
    message: /low is 4, but must be an integer from -4 to 3/,
  });
  a.throws(() => serialize({ low: 0, big: 2n ** 33n }), { message: /big is/ });
  a.throws(() => t.struct('Bad', { x: t.member(t.float32, { bits: 3 }) }), { message: /no integer/ });
  a.throws(() => t.struct('Bad', { x: t.member(t.int8, { private: true }) }), { message: /modifier/ });
});

test('the built-in types are registered without a call, and give way to a type of the same name', async (a) => {
  const participant = await (await openDomain(a))();
  a.is(participant.createTopic('text', 'DDS::KeyedString').type, builtinTypes.KeyedString);
  participant.registerType(Scan, 'DDS::Octets');
  a.is(participant.lookupType('DDS::Octets'), Scan);
});
