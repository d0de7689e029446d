// The directory that a thread's participants share, on a simulated host.
import test from 'ava';
import { directoryOf } from '../../dist/src/discovery/directory-wire.js';
import { seededRandom } from '../support/simulated-network.js';
import { carries, PUBLICATIONS } from './harness.js';
import { Machine } from './threads.js';

const TOPIC = { topicName: 'shared' };
const keys = (map) => [...map.keys()].sort();
const isDirectorys = ({ bytes }) => directoryOf(bytes) !== undefined;
const reasons = (member) => member.seen('participantGone').map(([, reason]) => reason);

/** Two threads with a member each, which have a writer and a reader of one topic, and have gone quiet. */
function pair(options) {
  const machine = new Machine();
  const [one, two] = [machine.thread(), machine.thread(options)];
  const [a, b] = [one.join(), two.join()];
  const writer = a.announce('writer', 1, TOPIC);
  b.announce('reader', 2, TOPIC);
  machine.run(2000);
  return { machine, one, two, a, b, writer };
}

test('members of all threads learn all endpoints with no SEDP, and each is sent once to a thread', (t) => {
  const machine = new Machine();
  const threads = [machine.thread(), machine.thread(), machine.thread()];
  const members = threads.flatMap((thread) => [thread.join(), thread.join(), thread.join()]);
  machine.run(2000);
  const sent = machine.watch();
  const writers = members.map((member, index) =>
    member.announce('writer', 1, { ...TOPIC, typeName: `<${index}>` }),
  );
  machine.run(2000);
  for (const member of members) {
    const others = writers.filter(({ guid }) => !guid.startsWith(member.prefix));
    t.deepEqual(keys(member.endpoints), others.map(({ guid }) => guid).sort());
    t.is(member.participants.size, 8);
    t.true(member.discovery.settled);
  }
  t.false(sent.some((datagram) => carries(datagram, 'data', PUBLICATIONS)));
  t.is(sent.filter(({ bytes }) => bytes.includes('<4>')).length, 2);
});

test('a member is shown the topics on which it has an endpoint, until it follows all', (t) => {
  const { machine, a, b, writer } = pair();
  const [second, third] = [a.announce('writer', 3), a.announce('writer', 4)];
  machine.run(100);
  t.deepEqual(keys(b.endpoints), [writer.guid]);
  b.announce('reader', 3);
  t.deepEqual(keys(b.endpoints), [writer.guid, second.guid]);
  b.discovery.followAllTopics(machine.now);
  t.deepEqual(keys(b.endpoints), [writer.guid, second.guid, third.guid]);
  t.is(b.seen('endpoint').length, 3);
});

test("a withdrawal brings the writer's last number, before its participant's goodbye", (t) => {
  const { machine, one, a, b, writer } = pair();
  const neighbour = one.join();
  neighbour.announce('reader', 1, TOPIC);
  a.discovery.withdraw(writer.guid, machine.now, 77);
  one.leave(a);
  machine.run(100);
  for (const member of [b, neighbour]) {
    t.deepEqual(member.seen('endpointGone'), [[writer.guid, { reason: 'left', lastSeq: 77 }]]);
    t.deepEqual(member.seen('participantGone'), [[a.prefix, 'left']]);
  }
});

test('a private message does not overtake an announcement that was lost', (t) => {
  const { machine, a, b } = pair();
  let drops = 1;
  machine.watch(undefined, ({ bytes }) => bytes.includes('Late') && drops-- > 0);
  const late = a.announce('writer', 5, { ...TOPIC, typeName: 'Late' });
  a.discovery.sendMessage(b.prefix, Buffer.from('hello'));
  b.log.length = 0;
  machine.run(2000);
  t.deepEqual(
    b.log.map(({ name }) => name),
    ['endpoint', 'message'],
  );
  t.true(drops < 0 && b.endpoints.has(late.guid));
  t.is(`${b.seen('message')}`, `${a.prefix},hello`);
});

test('liveliness messages and changes of a participant reach the members of all threads', (t) => {
  const { machine, one, a, b } = pair();
  const neighbour = one.join();
  a.discovery.assertLiveliness('manualByParticipant', machine.now);
  a.discovery.updateLocal({ userData: Uint8Array.of(7) }, machine.now);
  machine.run(100);
  for (const member of [b, neighbour]) {
    t.deepEqual(member.seen('liveliness'), [[a.prefix, 'manualByParticipant']]);
    t.deepEqual([...member.participants.get(a.prefix).userData], [7]);
  }
});

test('a paused thread keeps its place beyond any lease, and a killed one is removed', (t) => {
  const { machine, one, a, b } = pair();
  a.paused = true;
  machine.run(60_000);
  t.deepEqual(reasons(b), []);
  one.kill();
  machine.run(1100);
  t.deepEqual([reasons(b), b.endpoints.size], [['removed'], 0]);
  const sent = machine.watch(isDirectorys);
  machine.run(10_000);
  t.deepEqual(sent, []);
});

test('a thread whose only member is replaced is met again, with what it missed', (t) => {
  const { machine, one, a, b } = pair();
  machine.loss = 1;
  const next = one.join();
  const writer = next.announce('writer', 1, TOPIC);
  one.leave(a);
  machine.run(3000);
  t.is(b.participants.size, 0);
  machine.loss = 0;
  machine.run(10_000);
  t.deepEqual([keys(b.participants), keys(b.endpoints)], [[next.prefix], [writer.guid]]);
  t.is(next.endpoints.size, 1);
});

test('a member for which a directory had no room is found once there is some', (t) => {
  const { machine, one, b, writer } = pair({ maxRemoteParticipants: 2 });
  const second = one.join();
  machine.run(100);
  const third = one.join();
  const late = third.announce('writer', 1, TOPIC);
  machine.run(20_000);
  t.false(b.participants.has(third.prefix));
  t.regex(b.seen('warning').join(), /^The limit discovery.maxRemoteParticipants \(2\) is reached[^(]*$/);
  one.leave(second);
  machine.run(10_000);
  t.deepEqual(keys(b.endpoints), [writer.guid, late.guid]);
});

test('a member whose proof cannot be mapped is still served after its directory is given up', (t) => {
  const { machine, one, two, a, b } = pair();
  two.canWatch = () => false;
  const hidden = one.join();
  const writer = hidden.announce('writer', 1, TOPIC);
  machine.run(1500);
  one.leave(a);
  machine.run(3000);
  t.deepEqual([keys(b.participants), keys(b.endpoints)], [[hidden.prefix], [writer.guid]]);
  t.deepEqual(reasons(b), ['left', 'leaseExpired']);
  machine.run(60_000);
  t.is(reasons(b).length, 2);
});

test('a participant without a directory meets every member by SPDP and SEDP, before its next announcement', (t) => {
  const machine = new Machine();
  const stranger = machine.participant();
  const reader = stranger.announce('reader', 1, TOPIC);
  machine.run(1500);
  const thread = machine.thread();
  const members = [thread.join(), thread.join(), thread.join()];
  const writers = members.map((member) => member.announce('writer', 1, TOPIC).guid);
  machine.run(50);
  t.deepEqual(keys(stranger.endpoints), writers);
  for (const member of members) t.true(member.endpoints.has(reader.guid));
});

test('a member that ignores a peer does not hide it from the others', (t) => {
  const { machine, two, a, b, writer } = pair();
  b.discovery.ignore(a.prefix, machine.now);
  const other = two.join();
  other.announce('reader', 1, TOPIC);
  machine.run(20_000);
  t.false(b.participants.has(a.prefix));
  t.true(other.endpoints.has(writer.guid));
});

const firstSeed = Number(process.env.FUZZ_SEED ?? 1);
for (let seed = firstSeed; seed < firstSeed + Number(process.env.WEFT_RUNS ?? 2); seed++) {
  test(`after random joins, goodbyes, kills and loss, each member knows just what exists (seed ${seed})`, (t) => {
    const machine = new Machine({ seed, loss: 0.2, duplicate: 0.05, jitter: 2 });
    const random = seededRandom(seed);
    const pick = (list) => list[Math.floor(random() * list.length)];
    const stranger = machine.participant();
    const owned = new Map([[stranger, [stranger.announce('reader', 1, TOPIC).guid]]]);
    const threads = [];
    for (let step = 0, joins = 0; step < 90; step++) {
      const live = threads.filter(({ members }) => members.length > 0);
      const [thread, choice] = [pick(live), random()];
      const member = pick(thread?.members ?? []);
      if (!thread || choice < 0.25) {
        if (joins++ >= 23) continue;
        if (!thread || random() < 0.4) threads.push(machine.thread());
        const joined = (threads.at(-1).directory.size === 0 ? threads.at(-1) : thread).join();
        joined.discovery.followAllTopics(machine.now);
        owned.set(joined, []);
      } else if (choice < 0.65) owned.get(member).push(member.announce('writer', step + 1, TOPIC).guid);
      else if (choice < 0.85) member.discovery.withdraw(owned.get(member).pop() ?? '', machine.now);
      else if (choice < 0.96) thread.leave(member);
      else thread.kill();
      machine.run(pick([0, 0, 0.1, 1, 30, 1200]));
    }
    machine.loss = 0;
    machine.run(30_000);
    const living = [stranger, ...threads.flatMap(({ members }) => members)];
    for (const member of living) {
      const others = living.filter((other) => other !== member);
      t.deepEqual(keys(member.participants), others.map(({ prefix }) => prefix).sort());
      t.deepEqual(keys(member.endpoints), others.flatMap((other) => owned.get(other)).sort());
    }
  });
}

test('the last member to leave closes every watch', (t) => {
  const { machine, one, two, a, b } = pair();
  t.is(machine.openWatches, 2);
  one.leave(a);
  two.leave(b);
  t.is(machine.openWatches, 0);
});
