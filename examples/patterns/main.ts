// A logger that knows no type: it prints every topic below plant/, with the samples' headers.
import { createParticipant, presets, t, typeSupport } from 'weft-dds';

const domainId = Number(process.env.DOMAIN_ID ?? 0);
await using plant = await createParticipant({ domainId });
await using office = await createParticipant({ domainId });
await using logger = await office.createPatternReader('plant/*');

const options = { qos: presets.latest };
const Level = t.struct('demo::Level', { percent: t.float64 });
const tank = await plant.createWriter(plant.createTopic('plant/tank', Level), options);
const alarms = await plant.createWriter(plant.createTopic('plant/alarms', t.json()), options);
await tank.write({ percent: 97 }, { headers: { shift: 'night' } });
await alarms.write({ tank: 'nearly full' });

let count = 0;
for await (const { topicName, type, data, info } of logger) {
  console.log(topicName, JSON.stringify(typeSupport(type).toJson(data)), info.headers?.shift ?? '-');
  if (++count === 2) break;
}
