// The README's example as a user would write it. It starts itself a second time as the publisher.
import { fork } from 'node:child_process';
import { createParticipant, presets, t } from 'weft-dds';

const Reading = t.struct('demo::Reading', {
  sensor: t.key(t.string(64)),
  seq: t.uint32,
  value: t.float64,
  note: t.optional(t.string()),
});

async function main([domainId, role]) {
  const participant = await createParticipant({ domainId: Number(domainId) });
  const topic = participant.createTopic('readings', Reading);
  if (role === 'publisher') {
    const writer = await participant.createWriter(topic, { qos: presets.lossless });
    await writer.waitForReaders(1, { timeout: 30_000 });
    await writer.write({ sensor: 'boiler', seq: 1, value: 71.5 });
    await new Promise((resolve) => process.once('disconnect', resolve));
  } else {
    const publisher = fork(process.argv[1], [domainId, 'publisher']);
    const reader = await participant.createReader(topic, { qos: presets.lossless });
    for await (const { data } of reader) {
      const [{ transport }] = (await participant.diagnose()).endpoints[0].matches;
      console.log(JSON.stringify({ value: data.value, transport }));
      break;
    }
    publisher.disconnect();
  }
  await participant.close();
}

void main(process.argv.slice(2));
