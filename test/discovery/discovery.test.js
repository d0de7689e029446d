import test from 'ava';
import { t as types } from '../../dist/src/types/builders.js';
import { readTypeInformation, typeInformationOf } from '../../dist/src/xtypes/type-information.js';
import { carries, from, GROUP, SPDP, World } from './harness.js';

const reasons = (member) => member.seen('participantGone').map(([, reason]) => reason);

test('two participants learn each other and their endpoints without waiting for a timer', (t) => {
  const world = new World();
  const a = world.add({ local: { name: 'a', userData: Uint8Array.of(1, 2), weft: { host: 'x' } } });
  const writer = a.announce('writer', 1);
  world.run(5000);
  const b = world.add();
  b.announce('reader', 1);
  t.true(world.runUntil(() => a.endpoints.size + b.endpoints.size === 2, 0.8));
  t.true(world.runUntil(() => a.discovery.settled && b.discovery.settled, 2));
  t.deepEqual(b.endpoints.get(writer.guid), writer);
  t.like(b.participants.get(a.prefix), { name: 'a', leaseDuration: 10_000, weft: { host: 'x' } });
  t.deepEqual([...b.participants.get(a.prefix).userData], [1, 2]);
  t.deepEqual(
    b.log.map(({ name }) => name),
    ['participant', 'endpoint'],
  );
});

test('an endpoint is announced whole, changed, and withdrawn', (t) => {
  const world = new World();
  const [a, b] = world.pair();
  const fields = {
    qos: { reliability: 'reliable', deadline: 250, userData: 'u' },
    unicast: [{ kind: 2, address: 'fd00::1', port: 9 }],
    multicast: [GROUP],
    groupGuid: `${a.prefix}00000109`,
    contentFilter: {
      topicName: 'f',
      relatedTopicName: 't',
      className: 'DDSSQL',
      expression: 'x > %0',
      parameters: ['1'],
    },
    weft: Object.fromEntries([
      ['__proto__', 'data'],
      ['ring', 'é'],
    ]),
  };
  const reader = a.announce('reader', 1, fields);
  t.false(a.discovery.settled);
  t.true(world.runUntil(() => a.discovery.settled, 1));
  t.deepEqual(b.endpoints.get(reader.guid), reader);
  a.announce('reader', 1, { qos: { deadline: 500, userData: 'x'.repeat(20_000) } });
  world.run(50);
  t.is(b.endpoints.get(reader.guid).qos.deadline, 500);
  a.discovery.withdraw(reader.guid, world.now);
  world.run(1);
  t.deepEqual(b.seen('endpointGone'), [[reader.guid, { reason: 'left', lastSeq: undefined }]]);
});

test("an endpoint cannot join another participant's publisher", (t) => {
  const world = new World();
  const [a, b] = world.pair();
  const { guid } = a.announce('writer', 1, { groupGuid: `${b.prefix}00000108` });
  t.true(world.runUntil(() => b.endpoints.has(guid), 1));
  t.is(b.endpoints.get(guid).groupGuid, `${a.prefix}00000108`);
});

test('one side naming the other is enough, and stays enough', (t) => {
  const world = new World();
  const a = world.add({ multicast: false });
  const b = world.add({ multicast: false, peers: [a.host.locator] });
  a.announce('writer', 1);
  t.true(world.runUntil(() => b.endpoints.size === 1, 1));
  world.run(60_000);
  t.deepEqual([...reasons(a), ...reasons(b)], []);
});

test('another domain id or tag is not discovered', (t) => {
  const world = new World();
  const members = [
    {},
    { local: { domainId: 1 } },
    { options: { domainTag: 'x' } },
    { options: { domainTag: 'x' } },
  ].map((config) => world.add(config));
  world.run(2000);
  t.deepEqual(
    members.map(({ participants }) => participants.size),
    [0, 0, 1, 1],
  );
});

test('idle participants that multicast reaches send one datagram a period and wake rarely', (t) => {
  const world = new World();
  const [a] = world.pair();
  const sent = world.watch(from(a));
  a.wakes = 0;
  world.run(60_000);
  t.is(sent.length, 20);
  t.true(sent.every(({ to }) => to.address === GROUP.address));
  t.true(a.wakes <= 41, `${a.wakes} wakes`);
});

test('a peer that multicast stops reaching, in one direction, keeps its lease by unicast', (t) => {
  const world = new World();
  const [a, b] = world.pair();
  world.watch(undefined, (datagram) => from(a)(datagram) && datagram.to.address === GROUP.address);
  world.run(300_000);
  t.deepEqual([...reasons(a), ...reasons(b)], []);
});

test('a goodbye drops the endpoints and then the participant, and a late datagram does not revive it', (t) => {
  const world = new World();
  const [a, b] = world.pair();
  a.announce('writer', 1);
  const late = world.watch((datagram) => from(a)(datagram) && carries(datagram, 'data', SPDP));
  world.runUntil(() => late.length > 0);
  a.discovery.close(world.now);
  world.run(1);
  b.receive(late[0].bytes, a.host.locator, world.now);
  t.deepEqual(
    b.log.slice(-2).map(({ name }) => name),
    ['endpointGone', 'participantGone'],
  );
  t.deepEqual(reasons(b), ['left']);
  t.is(a.discovery.flush(world.now), Infinity);
});

test('a silent peer is dropped when its own lease runs out', (t) => {
  const world = new World();
  const [a, b] = world.pair({ options: { leaseDuration: 1500 } }, {});
  a.paused = true;
  b.discovery.heard(a.prefix, world.now);
  world.run(5000);
  t.like(b.log.at(-1), { values: [a.prefix, 'leaseExpired'], at: 3500 });
});

test('user traffic, or proof of life, renews a lease', (t) => {
  const world = new World();
  let alive = true;
  const [a, b] = world.pair({}, { isAlive: () => alive });
  a.paused = true;
  world.run(30_000);
  alive = false;
  for (let i = 0; i < 5; i++) {
    b.discovery.heard(a.prefix, world.now);
    world.run(9000);
  }
  t.deepEqual(reasons(b), []);
  world.run(2000);
  t.deepEqual(reasons(b), ['leaseExpired']);
});

test('a participant that was paused drops only the dead, and is found again', (t) => {
  const world = new World();
  const [a, b] = world.pair();
  const dead = world.add();
  a.announce('writer', 1);
  world.run(1000);
  a.paused = dead.paused = true;
  world.run(3_600_000 / 60);
  t.is(b.endpoints.size, 0);
  a.paused = false;
  t.true(world.runUntil(() => b.endpoints.size === 1, 100));
  t.deepEqual(reasons(a), []);
  world.run(10_000);
  t.deepEqual(a.seen('participantGone'), [[dead.prefix, 'leaseExpired']]);
});

for (const cacheSerializedSamples of [true, false]) {
  for (const [name, leases, cut] of [
    ['both sides', [10_000, 10_000], 'partition'],
    ['one side, by unequal leases', [10_000, 60_000], 'partition'],
    ['one side, by one-way loss', [10_000, 10_000], 'cut'],
  ]) {
    test(`peers agree again after an expiry on ${name} (cache ${cacheSerializedSamples})`, (t) => {
      const world = new World();
      const members = world.pair(
        ...leases.map((leaseDuration) => ({
          options: { leaseDuration, announcementPeriod: 3000, cacheSerializedSamples },
        })),
      );
      const old = members.map((member) => member.announce('writer', 1));
      const kept = members.map((member) => member.announce('reader', 2));
      world.run(1000);
      world[cut](members[0].host, members[1].host);
      world.run(15_000);
      members.forEach((member, index) => member.discovery.withdraw(old[index].guid, world.now));
      const added = members.map((member) => member.announce('writer', 3));
      world.run(5000);
      t.deepEqual(reasons(members[1]), ['leaseExpired']);
      world.heal();
      world.run(5000);
      members.forEach((member, index) => {
        t.deepEqual([...member.endpoints.keys()].sort(), [kept[1 - index].guid, added[1 - index].guid]);
        t.true(member.discovery.settled);
      });
    });
  }

  test(`everything is discovered despite loss, duplicates and reordering (cache ${cacheSerializedSamples})`, (t) => {
    for (let seed = 1; seed <= 5; seed++) {
      const world = new World({ seed, loss: 0.25, duplicate: 0.1, delay: 5, jitter: 30 });
      const members = Array.from({ length: 4 }, () => {
        const member = world.add({ options: { cacheSerializedSamples } });
        const made = Array.from({ length: 8 }, (_, key) =>
          member.announce(key % 2 ? 'writer' : 'reader', key + 1),
        );
        world.run(150);
        member.discovery.withdraw(made[0].guid, world.now);
        return member;
      });
      world.run(40_000);
      t.deepEqual(
        members.map(({ endpoints }) => endpoints.size),
        [21, 21, 21, 21],
        `seed ${seed}`,
      );
      t.deepEqual(members.flatMap(reasons), [], `seed ${seed}`);
    }
  });
}

test('discovery completes when one direction is seconds late', (t) => {
  const world = new World();
  const [a, b] = [world.add(), world.add()];
  world.tap = (datagram) => void (world.delay = from(a)(datagram) ? 2000 : 0.1);
  a.announce('writer', 1);
  b.announce('reader', 1);
  t.true(world.runUntil(() => a.endpoints.size + b.endpoints.size === 2, 6000));
});

test('a restart with the same GUID prefix replaces the former participant at once', (t) => {
  const world = new World();
  const [a, b] = world.pair();
  a.announce('writer', 1);
  b.announce('reader', 1);
  world.run(100);
  const again = world.add({ host: a.host, prefix: a.prefix });
  const writer = again.announce('writer', 2);
  world.run(1000);
  t.deepEqual([...b.endpoints.keys()], [writer.guid]);
  t.is(again.endpoints.size, 1);
});

test('a removed participant is not revived by late datagrams, and an ignored one never is', (t) => {
  const world = new World();
  const [a, b] = world.pair();
  const c = world.add({ on: { participant: (data) => c.discovery.ignore(data.prefix, world.now) } });
  b.discovery.remove(a.prefix, world.now);
  world.run(20_000);
  t.false(b.participants.has(a.prefix));
  world.run(60_000);
  t.deepEqual(reasons(c), ['removed', 'removed']);
  t.is(c.participants.size, 0);
});

test('routes follow a peer that announces a new address', (t) => {
  const world = new World();
  const [a, b] = world.pair();
  const old = a.host.locator;
  a.host.locator = { ...old, address: '10.0.9.9' };
  world.join(a.host, a.host.locator);
  world.watch(undefined, ({ to }) => to.address === old.address);
  a.discovery.updateLocal({ metatrafficUnicast: [a.host.locator] }, world.now);
  b.announce('writer', 1);
  t.true(world.runUntil(() => a.endpoints.size === 1, 500));
  t.is(b.heardFrom.get(a.prefix).address, '10.0.9.9');
});

test('routes move to the second address of a peer only when the first goes quiet', (t) => {
  const world = new World();
  const [first, second] = ['10.0.0.1', '10.0.9.9'].map((address) => ({ kind: 1, address, port: 7410 }));
  const send = (datagram, to) => {
    for (a.host.locator of sources) a.host.send(datagram, to);
  };
  let sources = [first, second];
  const a = world.add({ local: { metatrafficUnicast: [first, second] }, send });
  world.join(a.host, second);
  const b = world.add();
  world.run(100);
  sources = [second, first];
  world.run(20_000);
  t.is(b.seen('participant').length, 1);
  sources = [second];
  world.watch(undefined, ({ to }) => to.address === first.address);
  b.announce('writer', 1);
  t.true(world.runUntil(() => a.endpoints.size === 1, 5000));
  t.is(b.heardFrom.get(a.prefix).address, second.address);
});

test('new targets and new routes take effect', (t) => {
  const world = new World();
  let port = 1;
  const route = ([locator]) => ({ locators: [{ ...locator, port }], maxDatagram: 1472 });
  const [a, b] = world.pair({ multicast: false, route }, { multicast: false });
  b.discovery.setAnnounceTo([a.host.locator], world.now);
  world.run(1);
  t.deepEqual([a.participants.size, b.participants.size], [1, 0]);
  port = 7410;
  a.discovery.reroute(world.now);
  t.true(world.runUntil(() => b.participants.size === 1, 1));
});

test('a peer with no usable address gives one warning', (t) => {
  const [a] = new World().pair({ route: () => ({ locators: [], maxDatagram: 0 }) }, {});
  t.is(a.log.length, 1);
  t.regex(a.seen('warning')[0][0], /announces 10\.0\.0\.2:7410.*scope/);
});

test('liveliness messages and private messages reach a peer', (t) => {
  const world = new World();
  const [a, b] = world.pair();
  a.discovery.assertLiveliness('automatic', world.now);
  a.discovery.assertLiveliness('manualByParticipant', world.now);
  a.discovery.sendMessage(b.prefix, Uint8Array.of(1, 2, 3));
  world.run(1);
  t.deepEqual(b.seen('liveliness'), [
    [a.prefix, 'automatic'],
    [a.prefix, 'manualByParticipant'],
  ]);
  t.deepEqual(b.seen('message'), [[a.prefix, Uint8Array.of(1, 2, 3)]]);
});

test("another vendor's parameters and submessages are not taken for Weft's", (t) => {
  const world = new World();
  const send = (datagram, to) => a.host.send(Buffer.from(datagram).fill(1, 6, 8), to);
  const a = world.add({ send });
  const b = world.add();
  const writer = a.announce('writer', 1, { weft: { ring: 'x' } });
  world.run(2000);
  a.discovery.sendMessage(b.prefix, Uint8Array.of(1));
  world.run(1);
  t.like(b.participants.get(a.prefix), { vendorId: 0x0101, weft: undefined });
  t.is(b.endpoints.get(writer.guid).weft, undefined);
  t.deepEqual(b.seen('message'), []);
});

function typedWriter(member) {
  const Point = types.struct('demo::Point', { x: types.float64, kind: types.enum('demo::Kind', ['A', 'B']) });
  const Path = types.struct('demo::Path', { points: types.sequence(Point) });
  member.types.add(Path);
  member.announce('writer', 1, { typeInformation: typeInformationOf(Path) });
  return readTypeInformation(typeInformationOf(Path), true);
}

for (const loss of [0, 0.15]) {
  test(`a type is fetched with its dependencies, at ${loss * 100}% loss`, (t) => {
    const world = new World();
    const [a, b] = world.pair();
    const bystander = world.add();
    const ids = typedWriter(a);
    world.run(100);
    t.deepEqual([...b.endpoints.values()][0].typeIds, ids);
    world.loss = loss;
    b.discovery.fetchType(ids.complete, a.prefix, world.now);
    t.true(world.runUntil(() => b.seen('typeSettled').length === 1, loss ? 2000 : 1));
    t.is(b.types.resolve(ids.complete).name, 'demo::Path');
    t.is(bystander.types.resolve(ids.complete), undefined);
  });
}

test('a fetch turns to another peer that has the type, and gives up after two seconds', (t) => {
  const world = new World();
  const [a, b] = world.pair();
  const c = world.add();
  const [ids] = [a, c].map(typedWriter);
  world.run(100);
  a.paused = true;
  for (const { prefix } of [a, c]) b.discovery.fetchType(ids.complete, prefix, world.now);
  b.discovery.fetchType(ids.minimal, a.prefix, world.now);
  world.run(3000);
  t.deepEqual(b.seen('typeSettled'), [[ids.complete], [ids.minimal]]);
  t.is(b.log.at(-1).at, 4100);
  t.truthy(b.types.resolve(ids.complete));
});

test('many participants with 10 endpoints each need a few datagrams a pair', (t) => {
  // DISCOVERY_PARTICIPANTS=100 takes seconds, and the count for each pair does not depend on the size.
  const count = Number(process.env.DISCOVERY_PARTICIPANTS ?? 16);
  const world = new World();
  const peers = [];
  const members = Array.from({ length: count }, () => {
    const member = world.add({ multicast: false, peers: [...peers] });
    peers.push(member.host.locator);
    for (let key = 1; key <= 10; key++) member.announce(key % 2 ? 'writer' : 'reader', key);
    return member;
  });
  t.true(
    world.runUntil(
      () => members.every((m) => m.endpoints.size === (count - 1) * 10 && m.discovery.settled),
      5,
    ),
  );
  world.run(2000);
  const each = world.sent.datagrams / (count * (count - 1));
  t.true(each < 8, `${each} datagrams from each participant to each other`);
});
