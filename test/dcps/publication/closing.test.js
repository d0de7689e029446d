import { setImmediate as nextTurn } from 'node:timers/promises';
import test from 'ava';
import { presets } from 'weft-dds';
import { matchedPair, openDomain, reading } from '../../support/domain.js';
import { fails } from '../../support/entities.js';

test('writes that close() reports as undelivered are no unhandled rejections', async (t) => {
  const qos = { ...presets.lossless, resourceLimits: { maxSamples: 8 } };
  const { writer } = await matchedPair(await openDomain(t), { qos });
  for (let seq = 0; seq < 50; seq++) void writer.write(reading(seq));
  void writer.dispose({ sensor: 'a' });
  const awaited = fails(t, 'ALREADY_DELETED', () => writer.write(reading(50)));
  t.is((await writer.close({ timeout: 0 })).unacknowledged.length, 1);
  await Promise.all([awaited, nextTurn()]);
});
