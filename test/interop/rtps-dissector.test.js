// Wireshark's dissector reads a capture file of simulated traffic. No network is used.
import test from 'ava';
import { spawnSync } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { writeInlineQos } from '../../dist/src/rtps/inline-qos.js';
import * as wire from '../../dist/src/rtps/wire.js';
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
  const folder = mkdtempSync(join(tmpdir(), 'weft-capture-'));
  t.teardown(() => rmSync(folder, { recursive: true }));
  const file = join(folder, 'rtps.pcap');
  writeFileSync(file, captureOf(datagrams));
  const fields = ['rtps.sm.id', '_ws.malformed', '_ws.expert.message'].flatMap((field) => ['-e', field]);
  const { stdout } = spawnSync('tshark', ['-n', '-r', file, '-T', 'fields', ...fields], { encoding: 'utf8' });
  const rows = stdout
    .split('\n')
    .slice(0, -1)
    .map((line) => line.split('\t'));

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
