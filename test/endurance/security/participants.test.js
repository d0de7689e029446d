// Secured participants that are meant to meet, and what they may then do.
import test from 'ava';
import { t as types } from 'weft-dds';
import { issue } from '../../../dist/src/cli/authority.js';
import { eventually, openDomain, patience, Reading, reading, takeCount } from '../../support/domain.js';
import { createAuthorities, days, governanceOf } from '../../support/security.js';
import { connect, createWire, lossless, nearMisses } from '../../support/wire.js';

const Blob = types.struct('test::Blob', { seq: types.uint32, bytes: types.bytes() });
const ca = await createAuthorities();
const [alice, bob, carol] = await Promise.all(['alice', 'bob', 'carol'].map((name) => ca.identity(name)));
const transportOf = async (participant) => (await participant.diagnose()).endpoints[0].matches[0].transport;

const PATHS = {
  'shared memory': {},
  'the control worker': { sharedMemory: false, udpWorkers: 0 },
  'two UDP workers': { sharedMemory: false, udpWorkers: 2 },
  "the caller's thread": { sharedMemory: false, dataPath: 'caller' },
  'no workers': { sharedMemory: false, workers: false },
};

for (const [path, options] of Object.entries(PATHS)) {
  test.serial(`small and large samples arrive in order through ${path}`, async (t) => {
    const join = await openDomain(t, options);
    const [from, to] = await Promise.all([alice, bob].map((security) => join({ security })));
    const sizes = [...Array(300).fill(20), 1, 70_001, 300_000];
    for (const [a, b] of [
      [from, to],
      [from, from],
    ]) {
      const { writer, reader } = await connect(a, b, { type: Blob, topic: String(a === b) });
      for (const [seq, size] of sizes.entries())
        await writer.write({ seq, bytes: new Uint8Array(size).fill(seq) });
      const samples = await takeCount(reader, sizes.length);
      t.true(samples.every(({ data }, seq) => Buffer.alloc(sizes[seq], seq).equals(data.bytes)));
    }
    t.is(await transportOf(to), options.sharedMemory === false ? 'udp' : 'sharedMemory');
    t.deepEqual(join.log, []);
  });
}

test.serial(
  "a writer's last samples outlast its participant, and a late reader gets what is kept",
  async (t) => {
    const join = await openDomain(t, { sharedMemory: false });
    const [from, to] = await Promise.all([alice, bob].map((security) => join({ security })));
    const qos = { ...lossless, durability: 'transient' };
    const kept = await from.createWriter(from.createTopic('kept', Reading), { qos });
    await kept.write(reading(7));
    await kept.close();
    const late = await to.createReader(to.createTopic('kept', Reading), { qos });
    await late.waitForHistoricalData(patience);
    t.deepEqual((await takeCount(late, 1))[0].data, reading(7));

    const query = await late.createTopicQuery('seq = 7');
    await eventually(() =>
      late.take().some(({ data, info }) => info.topicQuery === query.guid && data.seq === 7),
    );

    const { writer, reader } = await connect(from, to, {
      qos: { reliability: 'bestEffort', history: 'keepAll' },
    });
    for (let seq = 0; seq < 50; seq++) await writer.write(reading(seq));
    await from.close();
    await eventually(async () => (await to.diagnose()).peers.length === 0);
    t.is(reader.take().filter(({ info }) => info.valid).length, 50);
  },
);

test.serial('a local endpoint that the grant does not allow is refused, with the rule', async (t) => {
  const join = await openDomain(t, { workers: false });
  const grant = { publish: ['plant/*'], subscribe: ['orders'], partitions: ['', 'north*'] };
  const participant = await join({ security: await ca.identity('dave', { grant }) });
  const [allowed, other] = ['plant/a', 'orders'].map((name) => participant.createTopic(name, Reading));
  const refusal = {
    code: 'ILLEGAL_OPERATION',
    message: /No rule in the grant "dave" of "CN=dave" allows it to publish "orders"/,
  };
  t.is((await t.throwsAsync(participant.createWriter(other), refusal)).reason, 'access-denied');
  await t.throwsAsync(participant.createReader(allowed), { message: /to subscribe "plant\/a"/ });
  await t.throwsAsync(participant.createWriter(allowed, { qos: { partition: ['*'] } }), {
    message: /partition/,
  });

  const writer = await participant.createWriter(allowed, { qos: { partition: ['north1'] } });
  await t.throwsAsync(writer.setQos({ partition: ['south'] }), { message: /'south'/ });
  await t.throwsAsync(writer.publisher.setQos({ partition: ['south'] }), { message: /'south'/ });
  t.deepEqual(writer.publisher.qos.partition, ['north1']);
});

test.serial('a remote endpoint without a grant gets no key, no sample and no kept data', async (t) => {
  const join = await openDomain(t, { workers: false });
  // Its own governance lets it try. Announcements show that difference too, but its grant is looked at first.
  const lax = {
    ...(await ca.identity('eve', { grant: { publish: ['other'] } })),
    governance: await ca.sign(governanceOf({ controlled: false })),
  };
  const [honest, permitted, eve] = await Promise.all([alice, bob, lax].map((security) => join({ security })));
  const qos = { ...lossless, durability: 'transient' };
  const topic = eve.createTopic('topic', Reading);
  const [spy, forger] = [await eve.createReader(topic, { qos }), await eve.createWriter(topic, { qos })];
  await forger.write(reading(666));
  const { writer, reader } = await connect(honest, permitted, { qos });
  await writer.write(reading(1));
  for (const [participant, action] of [
    [honest, 'subscribe'],
    [permitted, 'publish'],
  ]) {
    const [miss] = await eventually(async () => {
      const misses = await nearMisses(participant);
      return misses.length > 0 && misses;
    });
    t.is(miss.cause, 'security');
    t.regex(miss.reason, new RegExp(`No rule in the grant "eve" .* to ${action} "topic"`));
  }
  await writer.close();
  t.is((await takeCount(reader, 1))[0].data.seq, 1);
  t.false(
    [...reader.take(), ...spy.take().filter(({ data }) => data?.seq !== 666)].some(({ info }) => info.valid),
  );
});

test.serial(
  'an open topic reaches a participant without identity, and a protected one does not',
  async (t) => {
    const topics = [{ topic: 'open', metadata: 'NONE', data: 'NONE', hidden: false, controlled: false }];
    const authorities = await createAuthorities({ open: true, rtps: 'NONE', topics });
    const join = await openDomain(t, { workers: false });
    const [secured, plain] = await Promise.all([
      join({ security: await authorities.identity('alice') }),
      join(),
    ]);
    const spy = await plain.createReader(plain.createTopic('closed', Reading), { qos: lossless });
    const hidden = await secured.createWriter(secured.createTopic('closed', Reading), { qos: lossless });
    await hidden.write(reading(2));
    const { writer, reader } = await connect(secured, plain, { topic: 'open' });
    await writer.write(reading(1));
    t.is((await takeCount(reader, 1))[0].data.seq, 1);
    const { endpoints, securityProblems } = await plain.diagnose();
    t.deepEqual(
      endpoints.flatMap(({ matches }) => matches.map(({ transport }) => transport)),
      ['udp'],
    );
    t.is(securityProblems[0].cause, 'notSecured');
    t.deepEqual([spy.take(), hidden.getStatus('publicationMatched').totalCount], [[], 0]);
    t.regex(join.log.join(), /announces a reader on "closed" without protection/);
  },
);

for (const what of ['certificate', 'grant']) {
  test(`a peer is dropped when its ${what} expires, and the others go on`, async (t) => {
    const join = await openDomain(t, { workers: false });
    const [staying, other] = await Promise.all([alice, bob].map((security) => join({ security })));
    // On a busy machine a short life may be over before the two have met. Then a longer one is tried.
    for (let life = 2000, hasMet = false; !hasMet; life *= 2) {
      const security = await ca.identity('brief', { [what]: { until: new Date(Date.now() + life) } });
      const brief = await join({ security }).catch(() => undefined);
      const problem =
        brief &&
        (await eventually(async () => {
          const { peers, securityProblems } = await staying.diagnose();
          hasMet ||= peers.some(({ guidPrefix }) => guidPrefix === brief.guidPrefix);
          return securityProblems.find(
            ({ guidPrefix, cause }) => guidPrefix === brief.guidPrefix && cause !== 'pending',
          );
        }));
      if (hasMet) t.like(problem, { cause: 'expired' });
      if (hasMet) t.regex(problem.reason, new RegExp(`The ${what} of "CN=brief" expired`));
    }
    t.deepEqual(
      (await staying.diagnose()).peers.map(({ guidPrefix }) => guidPrefix),
      [other.guidPrefix],
    );
  });
}

test.serial('peers that are kept out get and inject nothing, and the cause is named', async (t) => {
  const mallory = await ca.identity('mallory');
  const lenient = await ca.sign(governanceOf({ join: false, controlled: false }));
  const stranger = await createAuthorities({}, { name: 'Other' });
  const selfSigned = await stranger.identity('forger');
  const outsiders = {
    notSecured: false,
    otherAuthority: await stranger.identity('stranger'),
    revoked: mallory,
    noGrant: { ...(await ca.identity('elsewhere', { grant: { domains: [200] } })), governance: lenient },
    governance: { ...carol, governance: await ca.sign(governanceOf({ rtps: 'SIGN' })) },
  };
  // A good identity, with permissions that it has signed for itself.
  const { identityCa, certificate, privateKey } = await ca.identity('forger');
  const cases = [
    ...Object.entries(outsiders),
    ['otherAuthority', { ...selfSigned, identityCa, certificate, privateKey }],
  ];

  const wire = createWire(t);
  const crl = await ca.revoke(mallory);
  const [from, to] = await Promise.all(
    [alice, bob].map((identity) => wire.join({ security: { ...identity, crl } })),
  );
  const { writer, reader } = await connect(from, to);
  for (const [seq, [cause, security]] of cases.entries()) {
    const outsider = await wire.join({ security });
    const topic = outsider.createTopic('topic', Reading);
    const spy = await outsider.createReader(topic, { qos: lossless });
    await (await outsider.createWriter(topic, { qos: lossless })).write(reading(666));
    for (const participant of [from, to]) {
      await eventually(async () => {
        const { securityProblems } = await participant.diagnose();
        return securityProblems.some(
          (problem) => problem.guidPrefix === outsider.guidPrefix && problem.cause === cause,
        );
      });
      t.is((await participant.diagnose()).peers.length, 1, cause);
    }
    await writer.write(reading(seq));
    t.is((await takeCount(reader, 1))[0].data.seq, seq, cause);
    t.deepEqual(
      spy.take().filter(({ data }) => data?.seq !== 666),
      [],
      cause,
    );
    if (cause === 'revoked')
      await eventually(async () =>
        (await outsider.diagnose()).securityProblems.some(({ reason }) => /is revoked/.test(reason)),
      );
    await outsider.close({ timeout: 0 });
  }
  t.deepEqual(reader.take(), []);
});

test.serial(
  'identities of RSA and EC, through an intermediate authority, with keys of both sizes',
  async (t) => {
    const issuer = await issue(
      { name: 'Site', from: days(-1), until: days(9), isAuthority: true },
      ca.identityCa,
    );
    const deep = { ...(await ca.identity('deep', { issuer, certificate: { rsa: true } })), keySize: 128 };
    const wire = createWire(t);
    const { writer, reader } = await connect(
      await wire.join({ security: deep }),
      await wire.join({ security: bob }),
    );
    await writer.write(reading(1));
    t.is((await takeCount(reader, 1))[0].data.seq, 1);
  },
);
