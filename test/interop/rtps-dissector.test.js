// Wireshark's dissector reads a capture file of simulated traffic. No network is used.
import test from 'ava';
import { spawnSync } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { writeInlineQos } from '../../dist/src/rtps/messages/inline-qos.js';
import * as wire from '../../dist/src/rtps/messages/wire.js';
import { dataBatch, fromConnext, heartbeatBatch } from '../rtps/batches.js';
import { Rig } from '../rtps/rig.js';

const hasTshark = spawnSync('tshark', ['--version']).status === 0;
const dissectorTest = hasTshark || process.env.CI ? test : test.skip;

/** A pcap file of raw IPv4 packets. */
function captureOf(datagrams) {
  const packets = datagrams.flatMap(({ bytes, from, to }) => {
    const head = Buffer.alloc(16 + 28);
    head.writeUInt32LE(28 + bytes.length, 8);
    head.writeUInt32LE(28 + bytes.length, 12);
    head.write('450000000000000040110000', 16, 'hex');
    head.writeUInt16BE(28 + bytes.length, 18);
    head.set(`${from.address}.${to.address}`.split('.').map(Number), 28);
    [from.port, to.port, 8 + bytes.length].forEach((value, index) =>
      head.writeUInt16BE(value, 36 + index * 2),
    );
    return [head, bytes];
  });
  return Buffer.concat([Buffer.from('d4c3b2a1020004000000000000000000ffff000065000000', 'hex'), ...packets]);
}

/** For each datagram, the values of these fields. */
function dissect(t, datagrams, names) {
  const folder = mkdtempSync(join(tmpdir(), 'weft-capture-'));
  t.teardown(() => rmSync(folder, { recursive: true }));
  const file = join(folder, 'rtps.pcap');
  writeFileSync(file, captureOf(datagrams));
  const fields = names.flatMap((field) => ['-e', field]);
  const { stdout } = spawnSync('tshark', ['-n', '-r', file, '-T', 'fields', ...fields], { encoding: 'utf8' });
  return stdout
    .split('\n')
    .slice(0, -1)
    .map((line) => line.split('\t'));
}

function traffic(options, compute) {
  const rig = new Rig({ loss: 0.3, ...options });
  const datagrams = [];
  rig.network.tap = (datagram) => datagrams.push(datagram);
  const writer = rig.writer({}, rig.participant({ checksum: { compute } }));
  rig.match(writer, rig.reader(), { filter: ({ seq }) => seq % 4 > 0 });
  const inlineQos = writeInlineQos({ keyHash: new Uint8Array(16), coherentSet: 1 });
  const kinds = [
    {},
    { size: 100_001 },
    { status: 1, keyOnly: true },
    { status: 3, size: 0, inlineQos },
    { timestamp: NaN },
  ];
  rig.stream(writer, 20, (index) => kinds[index % kinds.length]);
  writer.rtps.assertLiveliness();
  rig.settle();
  return datagrams;
}

dissectorTest('tshark finds nothing malformed in any submessage that the engine sends', (t) => {
  const datagrams = [
    traffic({}, false),
    traffic({ isWeft: false }, 'crc32'),
    traffic({ maxDatagram: 65_000 }, 'md5'),
  ].flat();
  const rows = dissect(t, datagrams, ['rtps.sm.id', '_ws.malformed', '_ws.expert.message']);

  t.is(rows.length, datagrams.length);
  t.deepEqual(rows.filter(([ids, malformed, complaint]) => !ids || malformed || complaint).slice(0, 5), []);
  const seen = new Set(rows.flatMap(([ids]) => ids.split(',').map(Number)));
  for (const name of [
    'DATA',
    'DATA_FRAG',
    'HEARTBEAT',
    'ACKNACK',
    'NACK_FRAG',
    'GAP',
    'INFO_TS',
    'INFO_DST',
  ]) {
    t.true(seen.has(wire[name]), name);
  }
});

dissectorTest("tshark reads the tests' Connext batches as Weft does", (t) => {
  const ids = '0000000080000002';
  // Wireshark 4.0 fails unless the sample infos take a multiple of 16 bytes, as these do.
  const samples = [
    { payload: '0a0b0c0d', seconds: 7 },
    { payload: '0102030405060708' },
    { payload: '000000ff', disposes: true },
    { payload: '000000fe', disposes: true },
  ];
  const end = { address: '10.0.0.1', port: 7411 };
  const datagrams = [dataBatch(ids, 2, 40, samples), heartbeatBatch(ids, [1, 2], [3, 43], 5)].map((body) => ({
    bytes: fromConnext('a'.repeat(24), body),
    from: end,
    to: end,
  }));
  const fields = [
    'sm.seqNumber',
    'serialized_data',
    'serialized_key',
    'param.status_info',
    'heartbeat_batch.count',
  ];
  t.deepEqual(dissect(t, datagrams, [...fields.map((field) => `rtps.${field}`), '_ws.malformed']), [
    ['2,40', '0a0b0c0d,0102030405060708', '000000ff,000000fe', '0x00000001,0x00000001', '', ''],
    ['1,2,3,43', '', '', '', '5', ''],
  ]);
});
