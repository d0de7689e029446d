// DDS Security against Debian's Cyclone DDS and Fast DDS 2 and 3, both ways.
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { fileURLToPath } from 'node:url';
import test from 'ava';
import { eventually } from '../support/domain.js';
import { createLab } from '../support/namespaces.js';
import { permissionsOf } from '../../dist/src/cli/security-documents.js';
import {
  asFolder,
  createAuthorities,
  days,
  ENCLAVE,
  governanceOf,
  temporaryFolder,
} from '../support/security.js';
import { buildPeer, needingPeers, startPeer, vendors } from './peers/peers.js';
import { securedEnv } from './peers/secured.js';

const run = needingPeers(test) === test ? test.serial : test.skip;
const CLI = fileURLToPath(new URL('../../dist/lib/entries/cli.js', import.meta.url));
const TOPIC = 'confidential';
/** Their hashes put the first before the second in the order of GUIDs, and the lower one starts the handshake. */
const NAMES = ['alice', 'bob'];

test.before(async () => {
  if (run !== test.skip) await Promise.all(vendors.map(buildPeer));
});

async function foldersFor(t, rules, { rsa, weftInitiates } = {}) {
  const authorities = await createAuthorities(rules, { rsa });
  const names = weftInitiates ? NAMES : NAMES.toReversed();
  return Promise.all(names.map(async (name) => asFolder(t, await authorities.identity(name))));
}

async function start(t, vendor, folders, { hosts, keySize, env } = {}) {
  hosts ??= Array(2).fill(createLab(t).host({ loopbackMulticast: true }));
  const peers = await Promise.all(
    ['weft', vendor].map((name, at) =>
      startPeer(hosts[at], name, { env: { ...securedEnv(name, folders[at], { keySize }), ...env } }),
    ),
  );
  t.teardown(() => peers[0].close());
  return peers;
}

/** Small samples, ones of odd sizes, one in fragments, and a dispose, in each direction. */
async function exchange(t, [weft, theirs], { topic = TOPIC, count = 20, largest = 200_001 } = {}) {
  const sizes = [...Array(count).fill(32), 1, 1023, largest];
  const oneWay = async (from, to, name) => {
    const [writer, reader] = await Promise.all([from.writer({ topic: name }), to.reader({ topic: name })]);
    await Promise.all([writer.matched(), reader.matched()]);
    await writer.write({ name: 'secret-key', seq: 0, count, size: 32 });
    for (let seq = count; seq < sizes.length; seq++)
      await writer.write({ name: 'secret-key', seq, size: sizes[seq] });
    t.deepEqual(
      (await reader.samples(sizes.length)).map(({ seq, size, intact }) => [seq, size, intact]),
      sizes.map((size, seq) => [seq, size, true]),
    );
    await writer.dispose('secret-key');
    await reader.seen('state', { state: 'notAliveDisposed' });
  };
  await Promise.all([oneWay(weft, theirs, `${topic}Out`), oneWay(theirs, weft, `${topic}In`)]);
}

const KINDS = [
  'NONE',
  'SIGN',
  'ENCRYPT',
  'SIGN_WITH_ORIGIN_AUTHENTICATION',
  'ENCRYPT_WITH_ORIGIN_AUTHENTICATION',
];
const TOPIC_RULES = KINDS.flatMap((metadata) =>
  KINDS.slice(0, 3).map((data) => ({ topic: `m${metadata}d${data}x*`, metadata, data })),
);

for (const vendor of vendors) {
  for (const [index, all] of KINDS.entries()) {
    const options = { rsa: index % 2 === 1, weftInitiates: index < 2 || index === 4 };
    const terms = `${options.rsa ? 'RSA' : 'EC'}, ${options.weftInitiates ? 'Weft' : vendor} initiates`;
    run(`${vendor}: messages, discovery and topic under ${all} (${terms})`, async (t) => {
      await exchange(t, await start(t, vendor, await foldersFor(t, { all }, options)));
    });
  }

  run(`${vendor}: each pair of submessage and payload protection`, async (t) => {
    const peers = await start(t, vendor, await foldersFor(t, { rtps: 'NONE', topics: TOPIC_RULES }));
    for (const { topic } of TOPIC_RULES) await exchange(t, peers, { topic: topic.slice(0, -1), count: 2 });
  });

  run(`${vendor}: a topic with plain discovery beside protected ones, and keys of 128 bits`, async (t) => {
    const topics = [{ topic: 'open*', metadata: 'NONE', data: 'NONE', hidden: false, controlled: false }];
    const peers = await start(t, vendor, await foldersFor(t, { rtps: 'SIGN', topics }), { keySize: 128 });
    // Fast DDS 3 leaves no room in its own fragments for a signature on the message alone.
    await exchange(t, peers, { topic: 'open', largest: 20_001 });
    await exchange(t, peers);
  });

  run(`${vendor}: liveliness is asserted under protection`, async (t) => {
    const peers = await start(t, vendor, await foldersFor(t, {}));
    const qos = { liveliness: 'automatic', lease: 1000 };
    const oneWay = async (from, to, topic) => {
      const [writer, reader] = await Promise.all([
        from.writer({ topic, ...qos }),
        to.reader({ topic, ...qos }),
      ]);
      const manual = { topic: `${topic}Manual`, liveliness: 'manualByTopic', lease: 2500 };
      const [lapsing, clock] = await Promise.all([from.writer(manual), to.reader(manual)]);
      await Promise.all([writer, reader, lapsing, clock].map((end) => end.matched()));
      await Promise.all([writer.write({}), lapsing.write({})]);
      await clock.samples(1);
      // The longer lease of a writer that asserts nothing has run out, so the shorter one must have been renewed.
      await eventually(() => clock.all('liveliness').at(-1)?.notAlive === 1);
      await eventually(() => reader.all('liveliness').at(-1)?.alive === 1);
      t.pass();
    };
    await Promise.all([oneWay(peers[0], peers[1], 'out'), oneWay(peers[1], peers[0], 'in')]);
  });

  run(
    `${vendor}: files of "weft security", between two hosts that lose a tenth, and nothing shows in a capture`,
    async (t) => {
      const keys = path.join(temporaryFolder(t), 'keys');
      for (const args of [['init', keys], ...NAMES.map((name) => ['add', keys, name])])
        execFileSync(process.execPath, [CLI, 'security', ...args], { stdio: 'pipe', env: { PATH: '' } });
      const lab = createLab(t);
      const hosts = [lab.host(), lab.host()];
      const [device] = lab.link([hosts[0], '10.1.0.1/24'], [hosts[1], '10.1.0.2/24']);
      for (const host of hosts) host.ip(`route add 224.0.0.0/4 dev ${device}`);
      for (const host of hosts)
        host.drop({ percent: 10, match: 'iifname != lo meta l4proto udp ip frag-off & 0x3fff == 0' });
      const capture = await hosts[0].capture(device);
      const folders = NAMES.map((name) => path.join(keys, name));
      const peers = await start(t, vendor, folders, { hosts, env: { WEFT_SCOPE: 'lan' } });
      await exchange(t, peers, { count: 200 });
      await capture.stop();
      const bytes = fs.readFileSync(capture.file);
      const payload = Buffer.from(Array.from({ length: 16 }, (_, at) => 100 + at));
      t.deepEqual(
        [TOPIC, 'secret-key', payload].filter((part) => bytes.includes(part)),
        [],
      );
      t.true(capture.read('ip.src == 10.1.0.1 && rtps.sm.id == 0x33').length > 100);
      t.deepEqual(capture.read('ip.src == 10.1.0.1 && (_ws.malformed || ip.flags.mf == 1)'), []);
    },
  );

  run(`${vendor}: files of openssl, in the layout of a ROS 2 keystore`, async (t) => {
    await exchange(t, await start(t, vendor, opensslFolders(t)));
  });
}

run('weft: a hop that starts to drop large datagrams without a word is found by probes', async (t) => {
  const lab = createLab(t);
  const hosts = [lab.host(), lab.host()];
  const [device] = lab.link([hosts[0], '10.1.0.1/24'], [hosts[1], '10.1.0.2/24']);
  for (const host of hosts) host.ip(`route add 224.0.0.0/4 dev ${device}`);
  const peers = await start(t, 'weft', await foldersFor(t, {}), { hosts, env: { WEFT_SCOPE: 'lan' } });
  await exchange(t, peers, { topic: 'before', count: 500 });
  for (const host of hosts) host.drop({ match: 'iifname != lo ip length > 1420' });
  await Promise.all(
    peers.map(({ child }) => eventually(() => child.output.stderr.includes('They are cut to'))),
  );
  await exchange(t, peers, { topic: 'after', count: 500 });
  t.deepEqual(
    hosts.map((host) => host.fragmentsMade()),
    [0, 0],
  );
});

/** One authority for both ends, links to the files that all share, and subjects of several parts. */
function opensslFolders(t) {
  const cwd = temporaryFolder(t);
  const ssl = (line, input) => execFileSync('openssl', line.split(' '), { cwd, input, stdio: 'pipe' });
  const sign = (out, text) => ssl(`smime -sign -text -signer ca.pem -inkey ca.key -out ${out}`, text);
  ssl('req -x509 -newkey rsa:2048 -nodes -keyout ca.key -subj /CN=sros2CA -days 10 -out ca.pem');
  sign('governance.p7s', governanceOf({ rtps: 'SIGN' }));
  return NAMES.map((name, at) => {
    const folder = path.join(cwd, name);
    fs.mkdirSync(folder);
    const key = `-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout ${name}/key.pem`;
    const request = ssl(`req -new ${key} -subj /C=NL/O=Plant/CN=${name}`);
    ssl(`x509 -req -CA ca.pem -CAkey ca.key -set_serial ${at + 1} -days 10 -out ${name}/cert.pem`, request);
    const permissions = permissionsOf({ name, from: days(-2), until: days(10) });
    sign(`${name}/permissions.p7s`, permissions.replace(`CN=${name}`, `CN=${name},O=Plant,C=NL`));
    for (const file of [ENCLAVE.identityCa, ENCLAVE.permissionsCa])
      fs.symlinkSync('../ca.pem', path.join(folder, file));
    fs.symlinkSync('../governance.p7s', path.join(folder, ENCLAVE.governance));
    return folder;
  });
}
