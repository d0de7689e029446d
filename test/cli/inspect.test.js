import test from 'ava';
import { createParticipant, presets, t as types } from 'weft-dds';
import { openDomain, Reading } from '../support/domain.js';
import { CONTROL, HOSTILE, parseLines, takeTurn, weft, weftIn } from './command.js';

/** Long enough for discovery on a busy machine. */
const WAIT = ['--wait', 3];

test('ls shows participants, topics, types and QoS, and no control characters', async (t) => {
  await takeTurn(t);
  const join = await openDomain(t);
  const participant = await join({ name: HOSTILE });
  const topic = participant.createTopic('readings', Reading);
  const writer = await participant.createWriter(topic, { qos: { ...presets.latest, partition: 'plant/1' } });
  await participant.createReader(participant.createTopic(HOSTILE, Reading, { typeName: HOSTILE }), {
    qos: { partition: HOSTILE },
  });
  const run = weftIn(t, join);
  const [table, json] = await Promise.all([
    run(['ls', ...WAIT]).done,
    run(['ls', '--json', '--partition', 'plant/*', ...WAIT]).done,
  ]);
  t.deepEqual([table.code, table.stderr, json.code, json.stderr], [0, '', 0, '']);
  t.notRegex(table.stdout + json.stdout, CONTROL);
  t.regex(
    table.stdout,
    /^readings +test::Reading +writer +\w{8} +reliable, transientLocal, partition "plant\/1"$/m,
  );
  t.regex(table.stdout, /^x\\u001b.* reader /m);
  const { participants, topics } = JSON.parse(json.stdout);
  t.like(
    participants.find(({ name }) => name === HOSTILE),
    { guidPrefix: participant.guidPrefix, vendor: 'Weft' },
  );
  t.is(topics.length, 1);
  t.like(topics[0], {
    name: 'readings',
    typeName: 'test::Reading',
    writers: [{ guid: writer.guid, qos: { deadline: 'Infinity' } }],
  });
});

test('ls --watch follows arrivals and departures until Ctrl-C', async (t) => {
  await takeTurn(t);
  const join = await openDomain(t);
  const watch = weftIn(t, join)(['ls', '--watch', '--json']);
  await watch.says(/"participants":\[\]/);
  const participant = await join();
  await participant.createWriter(participant.createTopic('readings', Reading));
  await watch.says(/"readings"/);
  await participant.close();
  await watch.says(/"readings"[^]*"participants":\[\].*\n/);
  watch.kill('SIGINT');
  const { code, stdout, stderr } = await watch.done;
  t.deepEqual([code, stderr], [0, '']);
  t.deepEqual(parseLines(stdout).at(-1), { domainId: join.domainId, participants: [], topics: [] });
});

// The doctor visits neighbouring domains, so these tests keep away from those that other tests claim.
// From domain 215 on, the ports also lie above those that Linux hands out at random.
async function joinFar(t, domainId, name) {
  const participant = await createParticipant({ domainId, name, log: () => {} });
  t.teardown(() => participant.close({ timeout: 0 }));
  return participant;
}

test('doctor explains each kind of mismatch between other processes, with its remedy', async (t) => {
  await takeTurn(t);
  const [a, b] = await Promise.all([joinFar(t, 216, HOSTILE), joinFar(t, 216, 'b')]);
  const point = (x, options) => types.struct('Point', { x }, options);
  const cases = {
    fine: [{}, {}],
    zones: [{ qos: { partition: HOSTILE, reliability: 'bestEffort' } }, { qos: { reliability: 'reliable' } }],
    member: [
      { type: point(types.int32) },
      { type: point(types.string()), qos: { durability: 'transientLocal' } },
    ],
    extensible: [{ type: point(types.int32, { extensibility: 'final' }) }, { type: point(types.int32) }],
    encoding: [{ qos: { dataRepresentation: 'xcdr2' } }, { qos: { dataRepresentation: 'xcdr1' } }],
    chatter: [{ name: 'rt/chatter' }, {}],
  };
  for (const [name, [writer, reader]] of Object.entries(cases)) {
    await a.createWriter(a.createTopic(writer.name ?? name, writer.type ?? Reading), { qos: writer.qos });
    await b.createReader(b.createTopic(name, reader.type ?? Reading), { qos: reader.qos });
  }
  const run = (...args) => weft(t, ['doctor', ...args, '--domain', 216, ...WAIT]).done;
  const [all, fine] = await Promise.all([run(), run('fine')]);
  t.deepEqual([all.code, all.stderr], [1, '']);
  t.notRegex(all.stdout, CONTROL);
  const section = (title) => all.stdout.split('\n\n').find((text) => text.startsWith(title));
  t.regex(section('This host'), /\/dev\/shm[^]*receive buffer[^]*send buffer/);
  t.regex(section('Topic "zones"'), /partition: .*partition in common[^]*QoS: .*Make the writer reliable/);
  t.regex(section('Topic "member"'), /type: .*\bx\b[^]*QoS: .*Set the writer's durability/);
  t.regex(section('Topic "extensible"'), /type: .*Declare the same extensibility/);
  t.regex(section('Topic "encoding"'), /Set the writer's dataRepresentation to xcdr1/);
  t.regex(section('Topic "chatter"'), /A writer is on "rt\/chatter", not "chatter"/);
  t.is(fine.code, 0);
  t.regex(fine.stdout, /1 pair of writer and reader matches[^]*No problem found/);
});

test('doctor finds a peer in the wrong domain, and explains the scope', async (t) => {
  await takeTurn(t);
  const [near] = await Promise.all([joinFar(t, 223), joinFar(t, 230)]);
  await near.createWriter(near.createTopic('readings', Reading));
  const { code, stdout } = await weft(t, ['doctor', 'readings', '--domain', 222, '--wait', 2]).done;
  t.is(code, 1);
  t.regex(stdout, /No other participant was found/);
  t.regex(stdout, /Domain 223 has 1 writer and 0 readers on "readings".*--domain 223/);
  t.regex(stdout, /ports of domain .*(230|\d, \d.*) open/);
  t.regex(stdout, /The scope is this host.*--lan/);
});

test('perf sub without a writer says how long it waited', async (t) => {
  await takeTurn(t);
  const { code, stderr } = await weftIn(t, await openDomain(t))(['perf', 'sub', '--duration', 0.1]).done;
  t.is(code, 1);
  t.regex(stderr, /0 of 1 writers after 0\.1 s/);
});

test('perf measures throughput and latency', async (t) => {
  await takeTurn(t);
  const run = weftIn(t, await openDomain(t));
  const [sub, pong] = [run(['perf', 'sub']), run(['perf', 'pong', '--udp'])];
  const pinging = run(['perf', 'ping', '--rate', 100]);
  const pub = await run(['perf', 'pub', '--duration', 0.5, '--size', 100, '--rate', 2000]).done;
  await pinging.says(/round trips/);
  pinging.kill('SIGINT');
  const ping = await pinging.done;
  const [, sent] = /Sent ([\d,]+) samples of 100 bytes/.exec(pub.stdout);
  t.regex(ping.stdout, /round trips of 12 bytes.*median [\d.]+ /);
  await sub.says(/[1-9][\d,]* samples\/s[^]* 0 samples\/s.*writers 0/);
  for (const child of [sub, pong]) child.kill('SIGINT');
  t.regex((await sub.done).stdout, new RegExp(`Received ${sent} samples, lost 0`));
  t.deepEqual([pub.code, ping.code, (await sub.done).code, (await pong.done).code], [0, 0, 0, 0]);
});

test('commands take a domain tag, and doctor fails when it finds nobody', async (t) => {
  await takeTurn(t);
  const discovery = { domainTag: 'blue' };
  const participant = await createParticipant({ domainId: 227, discovery });
  t.teardown(() => participant.close());
  const run = (domain, ...args) => weft(t, [...args, '--domain', domain, ...WAIT]).done;
  const tag = ['--domain-tag', 'blue'];
  const [listed, untagged, beside] = await Promise.all([
    run(227, 'ls', ...tag),
    run(227, 'doctor'),
    run(228, 'doctor', ...tag),
  ]);
  t.true(listed.stdout.includes(participant.name));
  t.deepEqual([untagged.code, beside.code], [1, 1]);
  t.regex(
    untagged.stdout,
    /No other participant[^]*127\.0\.0\.1:\d+-\d+, with no domain tag[^]*--domain-tag/,
  );
  t.regex(beside.stdout, /with the domain tag "blue"[^]*Domain 227 has \d participants?\./);
});
