import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import test from 'ava';
import { loadIdl, loadXmlTypes, TypeCode } from 'weft-dds';

/** Writes the files, and gives the path of the first. */
function write(t, files) {
  const folder = fs.mkdtempSync(path.join(os.tmpdir(), 'weft-xml-'));
  t.teardown(() => fs.rmSync(folder, { recursive: true }));
  for (const [name, text] of Object.entries(files)) fs.writeFileSync(path.join(folder, name), text);
  return path.join(folder, Object.keys(files)[0]);
}

const XML = `<dds xmlns="http://www.omg.org/dds"><types>
  <include file="common.xml"/><include file="common.xml"/>
  <module name="demo" autoid="sequential">
    <enum name="Fill" bitBound="8" extensibility="final">
      <enumerator name="SOLID" value="N + 1"/><enumerator name="HATCH" defaultLiteral="true"/>
    </enum>
    <bitmask name="Access" bitBound="8"><flag name="READ" position="1"/><flag name="WRITE"/></bitmask>
    <bitset name="Status"><bitfield name="code" bits="3" type="int8"/><bitfield bits="2"/><bitfield name="on" bits="1"/></bitset>
    <typedef name="Grid" type="float32" sequenceMaxLength="-1" arrayDimensions="2, N"/>
    <forward_dcl name="Node" kind="struct"/>
    <union name="Choice" extensibility="mutable">
      <discriminator type="nonBasic" nonBasicTypeName="Fill" key="true"/>
      <case><caseDiscriminator value="(demo::SOLID)"/><member name="on" type="boolean"/></case>
      <case><caseDiscriminator value="default"/><member name="text" type="wstring" stringMaxLength="4"/></case>
    </union>
    <union name="Flag"><discriminator type="boolean"/><case><caseDiscriminator value="true"/><member name="c" type="char8"/></case></union>
    <struct name="Node" baseType="::Base" extensibility="extensible">
      <annotate name="Unit"><member name="value" value="m"/></annotate>
      <member name="struct" type="byte" id="20" optional="true"/>
      <member name="_hidden" type="string" stringMaxLength="L" default="a&quot;; }" mustUnderstand="true"/>
      <member name="children" type="nonBasic" nonBasicTypeName="Node" sequenceMaxLength="2 * N"/>
      <member name="index" type="unsignedLongLong" mapKeyType="string" mapKeyStringMaxLength="3" mapMaxLength="9" hashid="h"/>
      <member name="local" type="int8" nonSerialized="true"/>
      <const name="L" type="int32" value="8"/>
    </struct>
    <valuetype name="Value" baseClass="Base" typeModifier="truncatable">
      <member name="low" type="short" visibility="private" bitField="3"/>
    </valuetype>
  </module>
</types></dds>`;
const COMMON = `<types><const name="N" type="uint32" value="3"/>
  <type><struct name="Base"><member name="id" type="int32" key="true"/></struct></type></types>`;
const IDL = `struct Base { @key long id; };
  module demo {
    @final @bit_bound(8) enum Fill { @value(4) SOLID, @default_literal HATCH };
    @bit_bound(8) bitmask Access { @position(1) READ, WRITE };
    bitset Status { bitfield<3, int8> code; bitfield<2>; bitfield<1> on; };
    typedef sequence<float> Grid[2][3];
    @mutable union Choice switch (@key Fill) { case SOLID: boolean on; default: wstring<4> text; };
    union Flag switch (boolean) { case TRUE: char c; };
    struct Node : Base {
      @id(20) @optional octet _struct;
      @must_understand @default("a\\"; }") string<8> __hidden;
      sequence<Node, 6> children;
      @hashid("h") map<string<3>, unsigned long long, 9> index;
    };
    valuetype Value : truncatable Base { private short low : 3; };
  };`;

test('XML gives the types that the same IDL gives', async (t) => {
  const fromXml = await loadXmlTypes(write(t, { 'main.xml': XML, 'common.xml': COMMON }));
  t.deepEqual(fromXml, await loadIdl(write(t, { 'main.idl': IDL })));
  const value = TypeCode.of(fromXml.get('demo::Value'));
  t.like(value, { modifier: 'truncatable', members: [{ key: true }, { bits: 3, private: true }] });
  const again = await loadIdl(write(t, { 'printed.idl': value.toIdl() }));
  t.deepEqual(again.get('demo::Value'), value.type);
});

test('the collections of one member nest as a map of arrays of sequences', async (t) => {
  const xml =
    '<types><typedef name="T" type="int8" sequenceMaxLength="4" arrayDimensions="2" mapKeyType="int32"/></types>';
  const { target } = (await loadXmlTypes(write(t, { 'a.xml': xml }))).get('T');
  t.like(target, { kind: 'map', element: { kind: 'array', element: { kind: 'sequence', bound: 4 } } });
});

test('a mistake is refused with its place, and text cannot declare', async (t) => {
  const cases = [
    ['<member name="a" type="int33"/>', /a\.xml:2:1: "int33" is not a basic type. Did you mean/],
    ['<member name="a; long b" type="int8"/>', /is not a name/],
    [
      '<member name="a" type="string" stringMaxLength="1) > b; string &lt; (2"/>',
      /not a constant expression/,
    ],
    ['<member name="a" type="nonBasic" nonBasicTypeName="Absent"/>', /a\.xml:2:1: .*Absent/],
    ['<member name="a" type="int8" key="yes"/>', /key is "yes"/],
    ['<membr name="a" type="int8"/>', /cannot hold "membr". Did you mean "member"/],
    ['<member type="int8"/>', /needs the attribute name/],
  ];
  for (const [member, message] of cases) {
    const file = write(t, { 'a.xml': `<types><struct name="S">\n${member}</struct></types>` });
    t.is((await t.throwsAsync(loadXmlTypes(file), { message })).reason, 'invalid-file');
  }
  await t.throwsAsync(loadXmlTypes(write(t, { 'a.xml': '<dds/>' })), { message: /no <types>/ });
  await t.throwsAsync(loadXmlTypes(write(t, { 'a.xml': '<types><include file="b.xml"/></types>' })), {
    message: /not found/,
  });
});

test('an attribute that has no effect is reported', async (t) => {
  const warned = new Promise((resolve) =>
    process.on('warning', ({ message }) => /keyy/.test(message) && resolve(message)),
  );
  await loadXmlTypes(
    write(t, {
      'a.xml': '<types><struct name="S"><member name="a" type="int8" keyy="true"/></struct></types>',
    }),
  );
  t.regex(await warned, /"keyy" has no effect. Did you mean "key"/);
});
