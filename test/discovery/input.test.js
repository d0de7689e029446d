// What discovery makes of options, files and peers' bytes.
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import test from 'ava';
import { MalformedError } from '../../dist/src/core/errors.js';
import { readEndpoint, writeEndpoint } from '../../dist/src/discovery/endpoint-wire.js';
import { Limits } from '../../dist/src/discovery/limits.js';
import { resolveDiscoveryOptions } from '../../dist/src/discovery/options.js';
import { changeOf, disposal, disposedGuid } from '../../dist/src/discovery/parameters.js';
import { readParticipant, writeParticipant } from '../../dist/src/discovery/participant-wire.js';
import { loadStaticDiscovery } from '../../dist/src/discovery/static-file.js';
import { t as types } from '../../dist/src/types/builders.js';
import { readTypeInformation, typeInformationOf } from '../../dist/src/xtypes/type-information.js';
import { seededRandom } from '../support/simulated-network.js';
import { endpointData, GROUP, participantData, World } from './harness.js';

const prefix = '01'.repeat(12);
const limits = new Limits(resolveDiscoveryOptions(), () => {});
const owner = { prefix, vendorId: 0, weft: {} };
const hex = (text) => Buffer.from(text.replace(/\s/g, ''), 'hex');
const writer = { objectId: 1, topicName: 't', typeName: 'T', keyed: false };

test('resolved options are valid input, and the period follows the lease', (t) => {
  const options = resolveDiscoveryOptions({
    leaseDuration: 1000,
    endpoints: 'static',
    remote: [{ name: 'a', writers: [writer] }],
  });
  t.is(options.announcementPeriod, 300);
  t.deepEqual(resolveDiscoveryOptions(structuredClone(options)), options);
});

test('every option refuses a value out of its range, by name', (t) => {
  for (const key of Object.keys(resolveDiscoveryOptions())) {
    for (const value of [0, -1, NaN, 1e12, null]) {
      t.throws(() => resolveDiscoveryOptions({ [key]: value }), {
        code: 'BAD_PARAMETER',
        message: new RegExp(`^discovery.${key} is`),
      });
    }
  }
});

test('options that cannot take effect are refused with the remedy', (t) => {
  const refused = (options, message) => t.throws(() => resolveDiscoveryOptions(options), { message });
  const remote = (...participants) => ({ endpoints: 'static', remote: participants });
  refused({ leaseDuraton: 1 }, /Did you mean "leaseDuration"/);
  refused({ announcementPeriod: 10_000 }, /less than leaseDuration \(10000\)/);
  refused({ participants: 'static', endpoints: 'dynamic' }, /must be 'static'/);
  refused({ remote: [{ name: 'a' }] }, /for discovery.remote to take effect/);
  refused(remote({ name: 'a' }, { name: 'a' }), /remote\[1\].name .* no other participant/);
  refused(remote({ name: 'a', guidPrefix: prefix }), /guidPrefix .* left out/);
  refused(remote({ name: 'a', writers: [writer, writer] }), /writers\[1\].objectId/);
  refused(
    remote({ name: 'a', readers: [{ ...writer, qos: { lifespan: 1 } }] }),
    /readers\[0\].qos: .*lifespan/,
  );
  refused({ participants: 'static', remote: [{ guidPrefix: prefix }] }, /unicast is missing/);
});

function load(t, content) {
  const folder = mkdtempSync(join(tmpdir(), 'weft-'));
  t.teardown(() => rmSync(folder, { recursive: true }));
  writeFileSync(join(folder, 'peers.json'), content);
  return loadStaticDiscovery(join(folder, 'peers.json'));
}

test('a static discovery file loads the same in any encoding', async (t) => {
  const qos = { deadline: 'Infinity', partition: ['Infinity'] };
  const text = JSON.stringify(
    { version: 1, participants: [{ name: 'é"', writers: [{ ...writer, qos }] }] },
    null,
    2,
  );
  const remote = await load(t, text);
  t.like(remote, [{ name: 'é"', writers: [{ qos: { deadline: Infinity, partition: ['Infinity'] } }] }]);
  t.deepEqual(await load(t, Buffer.from(`\ufeff${text.replaceAll('\n', '\r\n')}`, 'utf16le')), remote);
  t.notThrows(() => resolveDiscoveryOptions({ endpoints: 'static', remote }));
});

test('a bad file is refused with its line and column, or its JSON path', async (t) => {
  const refused = (content, message) => t.throwsAsync(load(t, content), { code: 'BAD_PARAMETER', message });
  await refused(
    '{\n  "version": 1,\n  "participants": [1,]\n}',
    /peers.json:3:22: Expected a JSON value, but found "]"/,
  );
  await refused('{"version": 1, "version": 1}', /:1:16: The key "version" is repeated/);
  await refused('', /:1:1: .* the end of the file/);
  await refused(`"${'a'.repeat(100_000)}\n"`, /:1:100002: Bad control character/);
  await refused('['.repeat(100_000) + ']'.repeat(100_000), /deeper than the limit/);
  await refused('{"version": 2, "other": 1}', /peers.json: \$.version is 2, but must be 1/);
  await refused(
    '{"version": 1, "participants": [{"name": "a", "writers": [{}]}]}',
    /\$.participants\[0\].writers\[0\].objectId is missing/,
  );
});

test('a big-endian announcement is read, with defaults for what it leaves out', (t) => {
  const payload = hex(`0002 0000  0050 0010 ${prefix} 000001c1  0002 0008 00000014 80000000
    0032 0018 00000010 00001cf2 ${'00'.repeat(16)}  0032 0018 00000001 00001cf2 ${'00'.repeat(12)} 0a000001  0001 0000`);
  t.like(readParticipant(payload, { vendorId: 0x010f, domainId: 3 }, limits), {
    domainTag: '',
    data: {
      prefix,
      domainId: 3,
      leaseDuration: 20_500,
      metatrafficUnicast: [{ kind: 1, address: '10.0.0.1', port: 7410 }],
    },
  });
});

test("a parameter with Weft's id but not its marker is passed over; an unknown mandatory one is refused", (t) => {
  const read = (extra) =>
    readParticipant(
      hex(`0003 0000 5000 1000 ${prefix} 000001c1 ${extra} 0100 0000`),
      { vendorId: 0, domainId: 0 },
      limits,
    );
  t.is(read('57b7 0c00 57454655 01000000 00000000').data.weft, undefined);
  t.deepEqual(read('57b7 0c00 57454654 01000000 00000000').data.weft, {});
  t.throws(() => read('ff40 0000'), { instanceOf: MalformedError });
});

test('a disposal names its endpoint by key hash or by key alone', (t) => {
  const guid = `${prefix}00000102`;
  const { bytes, inlineQos } = disposal(0x5a, guid);
  t.is(disposedGuid(changeOf(bytes), 0x5a, limits), guid);
  t.is(disposedGuid(changeOf(new Uint8Array(), { inlineQos }), 0x5a, limits), guid);
});

test("a participant cannot announce another's endpoint", (t) => {
  const world = new World();
  const [a, b] = world.pair();
  for (const key of [1, 2]) a.discovery.announce(endpointData(prefix, 'writer', key), world.now);
  world.run(100);
  t.is(b.endpoints.size, 0);
  t.is(b.discovery.counters.malformed, 2);
  t.is(b.seen('warning').length, 1);
});

const Sample = types.struct('demo::Sample', { id: types.key(types.uint32), text: types.string() });
const richReader = {
  qos: { userData: 'data', deadline: 5 },
  unicast: [GROUP],
  groupGuid: `${prefix}00000109`,
  typeInformation: typeInformationOf(Sample),
  contentFilter: {
    topicName: 'f',
    relatedTopicName: 't',
    className: 'DDSSQL',
    expression: 'id > %0',
    parameters: ['1'],
  },
  weft: { ring: 'name' },
};

/** Runs `attempt` on mutants of the corpus: `rounds` times, or for FUZZ_SECONDS. */
function fuzz(corpus, rounds, attempt) {
  const random = seededRandom(Number(process.env.FUZZ_SEED ?? 1));
  const below = (bound) => Math.floor(random() * bound);
  const end = performance.now() + 1000 * Number(process.env.FUZZ_SECONDS ?? 0);
  for (let round = 0; round < rounds || performance.now() < end; round++) {
    const index = below(corpus.length);
    let bytes = Buffer.from(corpus[index]);
    for (let edits = 1 + below(4); edits > 0 && bytes.length > 8; edits--) {
      const at = below(bytes.length - 4);
      const kind = below(8);
      if (kind < 4) bytes[at] = kind < 2 ? below(256) : bytes[at] ^ (1 << below(8));
      else if (kind < 6) bytes.writeUInt32LE([0, 1, 0xffff, 0x7fffffff, 0xffffffff][below(5)], at & ~3);
      else if (kind < 7)
        bytes = Buffer.concat([bytes.subarray(0, at & ~3), bytes.subarray(below(bytes.length) & ~3)]);
      else bytes = bytes.subarray(0, at);
    }
    attempt(bytes, index, round);
  }
}

test('mutated announcements are read or refused as malformed', (t) => {
  const data = participantData(prefix, GROUP, { name: 'n', leaseDuration: 1, weft: { a: 'b' } });
  const corpus = [
    writeParticipant({ data, domainTag: 'tag', bestEffortMessages: true }),
    writeEndpoint(endpointData(prefix, 'reader', 1, richReader)),
    writeEndpoint(endpointData(prefix, 'writer', 1)),
  ];
  let accepted = 0;
  fuzz(corpus, 3000, (bytes, index) => {
    try {
      if (index === 0) readParticipant(bytes, { vendorId: 0, domainId: 0 }, limits);
      else readEndpoint(bytes, index === 1 ? 'reader' : 'writer', owner, limits);
      accepted++;
    } catch (error) {
      if (!(error instanceof MalformedError)) throw new Error(bytes.toString('hex'), { cause: error });
    }
  });
  t.true(accepted > 100);
});

test('mutated datagrams of a whole exchange never throw or stop the clock', (t) => {
  let world = new World();
  const sent = world.watch(({ from }) => from.address === '10.0.0.2');
  const [first, peer] = world.pair();
  peer.types.add(Sample);
  const { guid } = peer.announce('reader', 1, richReader);
  const { complete } = readTypeInformation(richReader.typeInformation, true);
  first.discovery.fetchType(complete, peer.prefix, world.now);
  peer.discovery.fetchType(complete.replace(/..$/, '00'), first.prefix, world.now);
  peer.discovery.assertLiveliness('automatic', world.now);
  peer.discovery.sendMessage(first.prefix, Uint8Array.of(1));
  world.run(10);
  peer.discovery.withdraw(guid, world.now);
  peer.discovery.close(world.now);
  const corpus = sent.map(({ bytes }) => bytes);

  let target;
  fuzz(corpus, 1500, (bytes, _index, round) => {
    if (round % 30 === 0) {
      world = new World();
      target = world.add();
      target.types.add(Sample);
      target.announce('writer', 1);
      target.receive(corpus[0], peer.host.locator, 0);
      target.discovery.fetchType(complete, peer.prefix, 0);
    }
    target.receive(bytes, peer.host.locator, world.now);
    world.run(20);
  });
  t.pass();
});
