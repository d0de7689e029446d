import fs from 'node:fs';
import test from 'ava';
import { createParticipant, DdsError, loadIdl, presets, t as types } from 'weft-dds';
import { Segment } from 'weft-dds/shm';
import { ddsError } from '../../dist/src/core/errors.js';
import { matchedPair, openDomain, Reading, reading, SMALL_RING } from '../support/domain.js';

async function reasonOf(work) {
  try {
    await work();
  } catch (error) {
    return error instanceof DdsError ? `${error.code} ${error.reason}` : error;
  }
}

test('failures with one code have reasons that tell them apart', async (t) => {
  const { writer, reader, publishing } = await matchedPair(await openDomain(t));
  const cases = {
    'BAD_PARAMETER unknown-option': () => createParticipant({ domian: 1 }),
    'BAD_PARAMETER invalid-argument': () => createParticipant({ domainId: -1 }),
    'BAD_PARAMETER invalid-qos': () => publishing.createWriter(writer.topic, { qos: { durability: 'long' } }),
    'BAD_PARAMETER invalid-type': () => types.struct('Bad', { member: 5 }),
    'BAD_PARAMETER invalid-sample': () => writer.write({ ...reading(1), seq: 'one' }),
    'BAD_PARAMETER invalid-expression': () => reader.createQueryCondition('seq >'),
    'BAD_PARAMETER unreadable-file': () => loadIdl('absent.idl'),
    'BAD_PARAMETER other-participant': () => publishing.createReader(reader.topic),
    'PRECONDITION_NOT_MET unknown-instance': () => writer.unregister(reading(1, 'never')),
    'PRECONDITION_NOT_MET not-found': () => Segment.attach(`absent-${process.pid}`),
    'PRECONDITION_NOT_MET not-configured': () =>
      publishing.createWriter(writer.topic, { qos: { durability: 'persistent' } }),
    'TIMEOUT wait-timeout': () => reader.waitForData({ timeout: 0 }),
    'ALREADY_DELETED closed': () => writer.close().then(() => writer.write(reading(1))),
  };
  for (const [expected, work] of Object.entries(cases)) t.is(await reasonOf(work), expected);
});

test('a write that finds no room is told from a wait that times out', async (t) => {
  const { writer } = await matchedPair(await openDomain(t), {
    ringSize: SMALL_RING,
    writerQos: { ...presets.lossless, reliability: { kind: 'reliable', maxBlockingTime: 1 } },
    readerQos: { ...presets.lossless, resourceLimits: { maxSamples: 1 } },
  });
  const fill = async () => {
    for (let seq = 0; seq < 100_000; seq++) await writer.write(reading(seq));
  };
  t.is(await reasonOf(fill), 'TIMEOUT write-timeout');
});

test("a reason survives the way from a worker, and from a plug-in's thread", async (t) => {
  const join = await openDomain(t);
  const first = await join();
  await first.createWriter(first.createTopic('topic', Reading));
  const wireProtocol = { participantId: 0 };
  t.is(await reasonOf(() => join({ wireProtocol })), 'PRECONDITION_NOT_MET port-in-use');
  const transports = [{ module: new URL('absent.js', import.meta.url) }];
  t.is(await reasonOf(() => join({ transports })), 'BAD_PARAMETER module-not-loaded');
});

test('an error that a program makes needs no reason', (t) => {
  const cause = new Error('behind');
  t.like(new DdsError('TIMEOUT', 'late', { cause }), { code: 'TIMEOUT', reason: 'unspecified', cause });
  t.is(new DdsError('TIMEOUT', 'late', { reason: 'wait-timeout' }).reason, 'wait-timeout');
});

test('the manual lists each reason with its code', (t) => {
  const read = (path) => fs.readFileSync(new URL(`../../${path}`, import.meta.url), 'utf8');
  const declared = [...read('src/core/errors.ts').matchAll(/^ {2}'?([a-z-]+)'?: '[A-Z_]+',$/gm)];
  let code;
  const listed = [...read('docs/errors.md').matchAll(/^\| (?:`([A-Z_]+)`)? +\| `([a-z-]+)`/gm)].map(
    ([, first, reason]) => [reason, (code = first ?? code)],
  );
  t.true(listed.length > 50);
  t.deepEqual(
    listed,
    declared.map(([, reason]) => [reason, ddsError(reason, '').code]),
  );
});
