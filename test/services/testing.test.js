import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import test from 'ava';
import { presets } from 'weft-dds';
import { createTestDomain } from 'weft-dds/testing';
import { claimDomain, patience, Reading, reading, takeCount } from '../support/domain.js';

const run = (source, env) =>
  promisify(execFile)(process.execPath, ['--input-type=module', '-e', source], {
    env: { ...process.env, ...env },
    timeout: 80_000,
  });
const topicOf = (participant) => participant.createTopic('topic', Reading, { qos: presets.latest });

for (const sharedMemory of [true, false]) {
  test(`two domains on the same ports see nothing of each other (sharedMemory: ${sharedMemory})`, async (t) => {
    const domainId = await claimDomain(t);
    const rigs = [];
    for (const seq of [0, 1]) {
      const domain = await createTestDomain({ domainId, sharedMemory });
      t.teardown(() => domain.close());
      const [one, other] = await Promise.all([
        domain.createParticipant(),
        domain.createParticipant({ discovery: { leaseDuration: 30_000 } }),
      ]);
      await (await one.createWriter(topicOf(one))).write(reading(seq, `k${seq}`));
      rigs.push({ one, other, reader: await other.createReader(topicOf(other)) });
    }
    for (const [seq, { one, other, reader }] of rigs.entries()) {
      await reader.waitForWriters(1, patience);
      await reader.waitForHistoricalData({ afterDiscovery: true, ...patience });
      t.deepEqual(
        reader.take().map(({ data }) => data.seq),
        [seq],
      );
      const { peers, whyNoSharedMemory } = await other.diagnose();
      t.deepEqual(
        [peers.map(({ guidPrefix }) => guidPrefix), !whyNoSharedMemory],
        [[one.guidPrefix], sharedMemory],
      );
    }
  });
}

test('a child process joins with the options', async (t) => {
  const domain = await createTestDomain({ domainId: await claimDomain(t) });
  t.teardown(() => domain.close());
  const participant = await domain.createParticipant();
  const reader = await participant.createReader(topicOf(participant));
  const child = run(`
    import { createParticipant, presets } from 'weft-dds';
    const participant = await createParticipant(${JSON.stringify(domain.options)});
    const writer = await participant.createWriter(await participant.findTopic('topic'), { qos: presets.latest });
    await writer.waitForReaders();
    await writer.write(${JSON.stringify(reading(7))});
    await participant.close();`);
  t.is((await takeCount(reader, 1))[0].data.seq, 7);
  await child;
});

test('a close leaves no handle, socket or shared memory, also of a participant that was starting', async (t) => {
  const { stdout, stderr } = await run(
    `
    import fs from 'node:fs';
    import { builtinTypes } from 'weft-dds';
    import { createTestDomain } from 'weft-dds/testing';
    const target = (fd) => { try { return fs.readlinkSync('/proc/self/fd/' + fd); } catch { return ''; } };
    const held = () => [...process.getActiveResourcesInfo(), ...fs.readdirSync('/proc/self/fd').map(target).filter((name) => /socket|shm|weft/.test(name))];
    // A worker's start would open these.
    void [process.stdout, process.stderr];
    await new Promise(setImmediate);
    const before = held();
    const domain = await createTestDomain({ domainId: ${await claimDomain(t)} });
    const participant = await domain.createParticipant();
    const topic = participant.createTopic('news', builtinTypes.String);
    await Promise.all([participant.createWriter(topic), participant.createReader(topic)]);
    const { scope } = await participant.diagnose();
    const during = held().length;
    const starting = domain.createParticipant();
    await domain.close();
    const left = held().filter((name) => !before.includes(name));
    console.log(JSON.stringify([scope, during > before.length, (await starting).closed, left]));`,
    { WEFT_SCOPE: 'none of the choices' },
  );
  t.deepEqual([JSON.parse(stdout), stderr], [['host', true, true, []], '']);
});

test('a domain chooses an id, and refuses what would lead out of it', async (t) => {
  const domain = await createTestDomain();
  t.true(domain.domainId >= 1 && domain.domainId <= 100);
  for (const options of [
    { domainId: 3 },
    { scope: 'host' },
    { discovery: { domainTag: '' } },
    { discovery: 'static' },
    null,
  ])
    await t.throwsAsync(domain.createParticipant(options), { code: 'BAD_PARAMETER' });
  await domain.close();
  await t.throwsAsync(domain.createParticipant(), { code: 'ALREADY_DELETED' });
});
