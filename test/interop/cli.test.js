// The `weft` command against Cyclone DDS's ddsperf, and across hosts. Everything runs in namespaces.
import test from 'ava';
import { command, parseLines, READING_IDL } from '../cli/command.js';
import { writeFiles } from '../support/files.js';
import { eventually } from '../support/domain.js';
import { createLab, needingNamespaces } from '../support/namespaces.js';

const inLab = needingNamespaces(test.serial);
const weft = (host, line, options) => host.node(command, line.split(' '), options);
const says = (child, pattern) => eventually(() => pattern.test(child.output.stdout + child.output.stderr));
const numberIn = (text, pattern) => Number(pattern.exec(text)[1].replaceAll(',', ''));

/** An idle ddsperf prints no statistics, but it always reports its own participant. */
async function ddsperf(host, line, options) {
  const child = host.spawn(['ddsperf', ...line.split(' ')], options);
  await says(child, /new \(self\)/);
  return child;
}

function twoHosts(t) {
  const lab = createLab(t);
  const [a, b] = [lab.host(), lab.host()];
  lab.link([a, '10.1.0.1/24'], [b, '10.1.0.2/24']);
  return [a, b];
}

inLab('perf pub feeds ddsperf sub, which loses nothing', async (t) => {
  const [a, b] = twoHosts(t);
  const peer = await ddsperf(b, '-1 sub');
  const { code, stdout, stderr } = await weft(a, 'perf pub --lan --duration 2 --size 1024').done;
  t.is(code, 0, stderr);
  const sent = numberIn(stdout, /Sent ([\d,]+) samples/);
  t.true(sent > 100);
  await says(peer, new RegExp(`size 1024 total ${sent} lost 0 `));
});

for (const flag of ['', ' -u']) {
  inLab(`perf sub${flag} counts the samples of ddsperf pub`, async (t) => {
    const host = createLab(t).host({ loopbackMulticast: true });
    host.spawn(`exec ddsperf${flag} -n 4 pub 1kHz size 100`);
    const sub = weft(host, `perf sub${flag}`);
    await says(sub, /[1-9][\d,]* samples\/s[^]*[1-9][\d,]* samples\/s/);
    sub.kill('SIGINT');
    const { code, stdout } = await sub.done;
    t.is(code, 0);
    t.regex(stdout, flag ? /Received [\d,]+ samples/ : /Received [\d,]+ samples, lost 0:/);
  });
}

inLab('perf also serves the partition DDSPerf', async (t) => {
  const host = createLab(t).host();
  const sub = weft(host, 'sub DDSPerfRDataKS --partition DDSPerf --count 1');
  weft(host, 'perf pub --rate 100');
  t.like(await sub.done, { code: 0 });
});

inLab('ls, sub and pub learn from Cyclone DDS', async (t) => {
  const [a, b] = twoHosts(t);
  const peer = await ddsperf(b, '-1 sub');
  const { stdout } = await weft(a, 'ls --peer 10.1.0.2 --lan --wait 3').done;
  t.regex(stdout, /Cyclone DDS +10\.1\.0\.2[^]*DDSPerfRDataKS +KeyedSeq +reader/);

  const pub = weft(a, 'pub DDSPerfRDataKS --lan');
  pub.stdin.end([0, 1, 2].map((seq) => `{"seq":${seq},"keyval":0,"baggage":"AAAAAA=="}\n`).join(''));
  t.like(await pub.done, { code: 0 });
  await says(peer, /size 16 total 3 lost 0 /);

  b.spawn(['ddsperf', 'pub', '100Hz']);
  const samples = parseLines((await weft(a, 'sub DDSPerfRDataKS --lan --count 3').done).stdout);
  t.deepEqual(
    samples,
    [0, 1, 2].map((step) => ({ seq: samples[0].seq + step, keyval: 0, baggage: '' })),
  );
});

inLab('doctor explains an extensibility that differs from that of Cyclone DDS', async (t) => {
  const host = createLab(t).host({ loopbackMulticast: true });
  const cwd = writeFiles(t, {
    'a.idl': 'struct KeyedSeq { uint32 seq; @key uint32 keyval; sequence<octet> baggage; };',
  });
  host.spawn(['ddsperf', 'pub', '1Hz']);
  await says(weft(host, 'sub DDSPerfRDataKS --idl a.idl', { cwd }), /extensibility/);
  const { code, stdout } = await weft(host, 'doctor DDSPerfRDataKS --wait 3').done;
  t.is(code, 1);
  t.regex(stdout, /\(Cyclone DDS\) does not reach.*\n.*type: .*Declare the same extensibility/);
});

inLab(
  'doctor explains a scope that keeps hosts apart, and probes other domains on loopback only',
  async (t) => {
    const [a, b] = twoHosts(t);
    const cwd = writeFiles(t, { 'a.idl': READING_IDL });
    const waiting = [
      weft(a, 'sub x --idl a.idl --type Reading', { cwd }),
      weft(b, 'pub x --idl a.idl --type Reading --lan --timeout 60', { cwd }),
    ];
    for (const child of waiting) await says(child, /Waiting/);
    const { code, stdout } = await weft(a, 'doctor x --lan --wait 3').done;
    t.is(code, 1);
    t.regex(stdout, /scope: .*stays on loopback, but .* is at 10\.1\.0\.2.*WEFT_SCOPE=lan/);

    const leaving = a.count('out', 'oifname != lo udp dport 7650-9000');
    const probing = await weft(a, 'doctor y --lan', { env: { WEFT_SCOPE: 'lan' } }).done;
    t.regex(probing.stdout, /Nobody is in domain 1, 2 on this host/);
    t.is(leaving().packets, 0);
  },
);

inLab('doctor notices a Cyclone DDS that does not answer, and a small /dev/shm', async (t) => {
  const [a] = twoHosts(t);
  const config = '<Discovery><Tag>other</Tag></Discovery>';
  await ddsperf(a, 'sub', { env: { CYCLONEDDS_URI: config } });
  const script = 'mount -t tmpfs -o size=64m tmpfs /dev/shm && exec "$@"';
  const { stdout } = await a.spawn([
    'unshare',
    '--mount',
    'sh',
    '-c',
    script,
    'sh',
    process.execPath,
    command,
    'doctor',
  ]).done;
  t.regex(stdout, /warning +\/dev\/shm has [\d.]+ MiB free of 64 MiB.*--shm-size/);
  t.regex(stdout, /has the ports of domain 0 open, but did not answer.*--lan/);
});

inLab('doctor does not call a pair matched that no multicast brings together', async (t) => {
  const [a, b] = twoHosts(t);
  const undo = [a, b].map((host) => host.drop({ match: 'iifname != lo ip daddr 224.0.0.0/4' }));
  const cwd = writeFiles(t, { 'a.idl': READING_IDL });
  const waiting = [
    weft(a, 'sub x --idl a.idl --type Reading --lan', { cwd }),
    weft(b, 'pub x --idl a.idl --type Reading --lan --timeout 60 --readers 2', { cwd }),
  ];
  for (const child of waiting) await says(child, /Waiting/);
  const doctor = () => weft(a, 'doctor x --peer 10.1.0.2 --wait 2').done;
  const { code, stdout } = await doctor();
  t.is(code, 1);
  t.regex(stdout, /"weft (pub|sub)" has not discovered participant "weft (pub|sub)"\. If no multicast/);
  const nobody = await weft(a, 'doctor --domain 9 --peer 10.7.7.7').done;
  t.regex(nobody.stdout, /Tried 10\.7\.7\.7 \(no address or no route\)/);
  for (const heal of undo) heal();
  await eventually(async () => (await doctor()).code === 0);
});
