import test from 'ava';
import fc from 'fast-check';
import { t as T } from '../../dist/src/types/builders.js';
import { whyNotAssignable } from '../../dist/src/xtypes/assignability.js';
import { describe } from '../../dist/src/xtypes/describe.js';
import { typesEqual } from '../../dist/src/xtypes/equality.js';
import { printIdl } from '../../dist/src/xtypes/print-idl.js';
import { objectOf } from '../../dist/src/xtypes/rebuild.js';
import { formatId, parseId, PENDING_HASH, TI_COMPONENT } from '../../dist/src/xtypes/type-identifier.js';
import {
  exactTypeIdsOf,
  readTypeInformation,
  typeInformationOf,
} from '../../dist/src/xtypes/type-information.js';
import { TypeLibrary } from '../../dist/src/xtypes/type-library.js';
import * as lookup from '../../dist/src/xtypes/type-lookup.js';
import {
  blankObject,
  componentHash,
  entryOf,
  objectLayout,
  referencesOf,
} from '../../dist/src/xtypes/type-object.js';
import { decode } from '../../dist/src/xtypes/xcdr2.js';
import { arbitraryType } from '../support/arbitrary-types.js';
import { fetchType, learn, REQUESTER, SERVER, serving } from './lookup.js';

const EQUIVALENT = { kind: 'disallowTypeCoercion' };
const IDENTITY = { writerGuid: REQUESTER.writerGuid, seqHigh: 1, seqLow: 7 };
const bytesOf = (hex) => Buffer.from(hex.replace(/\s/g, ''), 'hex');
const idsOf = (type) => readTypeInformation(typeInformationOf(type), true);

const Point = T.struct('demo::Point', { x: T.float32 }, { extensibility: 'final' });
const Path = T.struct('demo::Path', {
  name: T.key(T.string(8)),
  points: T.alias('Points', T.sequence(Point)),
});
const Tree = T.recursive((self) => {
  const Branch = T.union('Branch', T.int8, { one: T.case(self, -1), many: T.default(T.sequence(self)) });
  return T.struct('Tree', { at: Point, branches: T.alias('Branches', T.map(T.string(), Branch)) });
});

function replyWith(types, substitutes = []) {
  return lookup.writeReply({
    ...lookup.blankReply(IDENTITY),
    operation: lookup.GET_TYPES,
    types,
    substitutes,
  });
}
const pairOf = (entry) => ({ id: parseId(entry.id), object: objectOf(entry) });

/** A library that has asked for these objects, and been sent them. */
function holding(pairs) {
  const client = new TypeLibrary();
  client.request(
    pairs.map(({ id }) => formatId(id)),
    REQUESTER,
    SERVER,
  );
  client.accept(replyWith(pairs));
  return client;
}

/** Gives the changed objects of a component the ids that they now hash to, as a hostile peer would. */
function rehashed(pairs) {
  const component = pairs.filter(({ id }) => id.code === TI_COMPONENT);
  const objects = component.sort((a, b) => a.id.index - b.id.index).map(({ object }) => object);
  const inner = objects.flatMap(referencesOf).filter(({ code }) => code === TI_COMPONENT);
  for (const id of inner) id.hash = PENDING_HASH;
  const hash = componentHash(objects);
  for (const id of [...inner, ...component.map((pair) => pair.id)]) id.hash = hash;
  return pairs.map(({ id, object }) => ({
    id: id.code === TI_COMPONENT ? id : parseId(entryOf(object).id),
    object,
  }));
}

test('a random type comes back from its type objects', (t) => {
  const property = fc.property(arbitraryType(), (type) => {
    const ids = exactTypeIdsOf(type);
    const [complete, minimal] = [learn(type, ids.complete), learn(type, ids.minimal)];
    t.true(typesEqual(complete, type));
    t.deepEqual(exactTypeIdsOf(complete), ids);
    const portable = typeInformationOf(type) ? Object.values(idsOf(type)).map((id) => learn(type, id)) : [];
    for (const learned of [minimal, ...portable]) {
      t.is(whyNotAssignable(type, learned, EQUIVALENT), undefined);
      t.is(whyNotAssignable(learned, type), undefined);
    }
  });
  fc.assert(property, { seed: 5, numRuns: 60 });
});

test('a recursive type is learned as a cycle, and only Weft peers are told its ids', (t) => {
  t.is(typeInformationOf(Tree), undefined);
  const learned = learn(Tree, exactTypeIdsOf(Tree).complete);
  t.true(typesEqual(learned, Tree));
  t.is(learned.members[1].type.target.element.cases[0].type, learned);
});

test('the exact ids keep what the portable ones lose', (t) => {
  const e = T.enum('E', { high: 2, low: 1 });
  const type = T.struct('S', { a: T.int8, b: T.uint8, e, f: T.bitset('F', { x: 3, rest: { padding: 20 } }) });
  const kinds = learn(type, idsOf(type).complete).members.map((member) => member.type.kind);
  t.deepEqual(kinds, ['char8', 'octet', 'enum', 'bitset']);
  t.true(typesEqual(learn(type, exactTypeIdsOf(type).complete), type));
  t.deepEqual(exactTypeIdsOf(Path), idsOf(Path));
});

test('a type that type objects cannot express has no type information', (t) => {
  t.is(typeInformationOf(T.union('U', T.int64, { a: T.case(T.bool, 2n ** 40n) })), undefined);
  t.is(typeInformationOf(T.string()), undefined);
  const unsigned = T.union('U', T.uint32, { a: T.case(T.bool, 2 ** 32 - 1) });
  t.true(typesEqual(learn(unsigned, idsOf(unsigned).complete), unsigned));
});

test('type information is read in big-endian, with other length codes and unknown members', (t) => {
  const id = `f1${'11'.repeat(14)}`;
  const body = `00000030 00000999 01000000 50001001 00000020 00000014 ${id}00 00000028 ffffffff 00000000`;
  t.deepEqual(readTypeInformation(bytesOf(body), false), { minimal: id });
  t.is(readTypeInformation(bytesOf(body.replace('00000999', '80000999')), false), undefined);
  t.is(readTypeInformation(typeInformationOf(Path).subarray(0, 40), true), undefined);
});

test('a big-endian reply with dirty padding still has the right hash', (t) => {
  const { minimal } = idsOf(Point);
  const object = `00000023 f151 0001 00000001 00eeeeee 00000013 00000001 0000000b 00000000 0001 09 9dd4e461`;
  const types = `0000003b 00000001 ${minimal}ee ${object}`;
  const result = `00000053 018252d3 0000004b 00000000 00000043 52804ad1 ${types}`;
  const reply = bytesOf(`00060000 ${REQUESTER.writerGuid} 00000001 00000007 00000000 ${result}`);
  t.is(fetchType(minimal, () => reply).resolve(minimal).members[0].type.kind, 'float32');
});

test('objects that were not asked for, or that have another hash, are dropped', (t) => {
  for (const type of [Point, Tree]) {
    const id = exactTypeIdsOf(type).complete;
    const pairs = describe(type).exact.complete.map(pairOf);
    const client = new TypeLibrary();
    client.request([idsOf(Path).complete], REQUESTER, SERVER);
    client.accept(replyWith(pairs));
    t.deepEqual(client.missing(id), [id]);
    pairs[0].object.name = 'Forged';
    t.deepEqual(holding(pairs).missing(id), [id]);
  }
});

test('a complete object sent for a minimal id counts only if it has that minimal id', (t) => {
  const { minimal } = idsOf(Path);
  const answerWith = (type) => (request) => {
    const { portable } = describe(type);
    const complete = (id) =>
      id === minimal ? portable.complete[0] : portable.complete.find((e) => e.id === id);
    const entries = lookup.readRequest(request).ids.map(formatId).map(complete);
    return replyWith(entries.map(pairOf), [
      { complete: parseId(portable.complete[0].id), minimal: parseId(minimal) },
    ]);
  };
  t.is(whyNotAssignable(Path, fetchType(minimal, answerWith(Path)).resolve(minimal), EQUIVALENT), undefined);
  t.is(fetchType(minimal, answerWith(Point)).resolve(minimal), undefined);
});

test('a library answers only its own requests, and lists dependencies', (t) => {
  const server = serving(Path);
  const ids = [parseId(idsOf(Path).complete)];
  const ask = (prefix, operation) => {
    const instanceName = `dds.builtin.TOS.${prefix}000001c1`;
    const reply = server.serve(
      lookup.writeRequest({ identity: IDENTITY, instanceName, operation, ids }),
      SERVER,
    );
    return reply && lookup.readReply(reply);
  };
  t.is(ask('0c'.repeat(12), lookup.GET_TYPES), undefined);
  t.like(ask('0'.repeat(24), lookup.GET_TYPES), { identity: IDENTITY, types: [{ id: ids[0] }] });
  const expected = describe(Path)
    .portable.complete.slice(1)
    .map(({ id, bytes }) => ({ id: parseId(id), size: bytes.length }));
  t.deepEqual(ask(SERVER, lookup.GET_DEPENDENCIES).dependencies, expected);
  t.is(ask(SERVER, 99).exception, lookup.REMOTE_EX_UNKNOWN_OPERATION);
});

test('an invalid type with the right hash is refused with the reason', (t) => {
  const reason = (type, change) => {
    const pairs = describe(type).exact.complete.map(pairOf);
    change(Object.fromEntries(pairs.map((pair) => [pair.object.name, pair])));
    const forged = rehashed(pairs);
    const [client, id] = [holding(forged), formatId(forged[0].id)];
    t.deepEqual([client.resolve(id), client.missing(id)], [undefined, []]);
    return client.whyUnresolved(id);
  };
  t.regex(
    reason(Path, (by) => (by['demo::Path'].object.members[1].id = 0)),
    /id 0 is used twice/,
  );
  t.regex(
    reason(Tree, ({ Branches }) => (Branches.object.related.type = { ...Branches.id })),
    /defined by itself/,
  );
  t.regex(
    reason(Tree, ({ Tree }) => (Tree.object.related.type = { ...Tree.id })),
    /defined by itself/,
  );
});

test('a peer cannot lead a library down an endless chain of types', (t) => {
  const [{ object }] = describe(T.struct('S', { a: T.alias('A', T.bool) }))
    .exact.complete.slice(1)
    .map(pairOf);
  const pairs = [];
  for (let target = object.related.type; pairs.length < 4096; target = pairs.at(-1).id) {
    const link = {
      ...object,
      related: { flags: 0, type: pairs.length > 0 ? target : parseId(idsOf(Path).complete) },
    };
    pairs.push({ id: parseId(entryOf(link).id), object: link });
  }
  const [client, id] = [holding(pairs), formatId(pairs.at(-1).id)];
  t.deepEqual(client.missing(id), []);
  t.regex(client.whyUnresolved(id), /over the limit/);
});

test('mutated messages and type objects are refused or give a usable type', (t) => {
  const seconds = Number(process.env.FUZZ_SECONDS ?? 0);
  t.timeout(1000 * seconds + 60_000);
  let state = 0x5eed;
  const random = (below) => ((state = (Math.imul(state, 1664525) + 1013904223) >>> 0) >>> 8) % below;
  const mutated = (bytes) => {
    const copy = Uint8Array.from(bytes.subarray(0, random(20) === 0 ? random(bytes.length) : undefined));
    for (let count = random(3); count >= 0; count--) {
      const at = random(copy.length || 1);
      copy[at] = [0, 0xff, random(256), copy[at] + 1, copy[at] ^ (1 << random(8))][random(5)];
    }
    return copy;
  };
  const types = [Path, Tree, ...fc.sample(arbitraryType(), { seed: 6, numRuns: 12 })];
  const server = serving(...types);
  const end = performance.now() + 1000 * seconds;
  let resolved = 0;
  for (let run = 0; run < 600 || performance.now() < end; run++) {
    const type = types[random(types.length)];
    const entries = describe(type).exact[random(2) ? 'minimal' : 'complete'];
    const client = new TypeLibrary();
    const request = client.request(
      entries.map(({ id }) => id),
      REQUESTER,
      SERVER,
    );
    readTypeInformation(mutated(typeInformationOf(Path)), random(8) > 0);
    server.serve(mutated(request), SERVER);
    client.accept(mutated(server.serve(request, SERVER)));
    const survivor = client.resolve(entries[0].id);
    if (survivor) t.is(whyNotAssignable(type, survivor, EQUIVALENT), undefined);

    // A hash stops accidents but not a peer, so changed objects also arrive under their true ids.
    const pairs = entries.map(pairOf);
    const victim = random(pairs.length);
    try {
      decode(mutated(entries[victim].bytes), true, (io) =>
        objectLayout(io, (pairs[victim].object = blankObject())),
      );
    } catch (error) {
      if (error.name !== 'DdsError') throw error;
      continue;
    }
    const forged = rehashed(pairs);
    const learned = holding(forged).resolve(formatId(forged[victim].id));
    if (!learned) continue;
    resolved++;
    whyNotAssignable(type, learned);
    printIdl(learned);
    exactTypeIdsOf(learned);
  }
  t.true(resolved > 20);
});
