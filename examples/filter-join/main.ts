// Two ways to subscribe with SQL: a filter picks samples of one topic, and a join combines two topics.
import { createParticipant, presets, t } from 'weft-dds';

const Position = t.struct('demo::Position', { flight: t.key(t.string(8)), altitude: t.int32 });
const Plan = t.struct('demo::Plan', { flight: t.key(t.string(8)), destination: t.string(32) });
const Arrival = t.struct('demo::Arrival', {
  flight: t.key(t.string(8)),
  city: t.string(32),
  altitude: t.int32,
});

const options = { qos: presets.lossless };
const wait = { timeout: 60_000 };

await using participant = await createParticipant({ domainId: Number(process.env.DOMAIN_ID ?? 0) });
const positions = participant.createTopic('positions', Position);
const plans = participant.createTopic('plans', Plan);

const high = participant.createContentFilteredTopic('high', positions, 'altitude > %0', [30_000]);
const arrivals = participant.createMultiTopic(
  'arrivals',
  Arrival,
  'SELECT flight, destination AS city, altitude FROM positions NATURAL JOIN plans WHERE altitude < %0',
  [5000],
);
const highReader = await participant.createReader(high, options);
const arrivalReader = await participant.createReader(arrivals, options);

// The writers know of neither the filter nor the join, and could be in other processes.
const radar = await participant.createWriter(positions, options);
const planner = await participant.createWriter(plans, options);
await Promise.all([radar.waitForReaders(2, wait), planner.waitForReaders(1, wait)]);
await planner.write({ flight: 'WF1', destination: 'Lisbon' });
await planner.write({ flight: 'WF2', destination: 'Oslo' });
await radar.write({ flight: 'WF1', altitude: 36_000 });
await radar.write({ flight: 'WF2', altitude: 12_000 });
await radar.write({ flight: 'WF2', altitude: 3000 });

await Promise.all([highReader.waitForData(wait), arrivalReader.waitForData(wait)]);
for (const { data } of highReader.take()) console.log(`${data.flight} cruises at ${data.altitude} ft.`);
for (const { data } of arrivalReader.take()) {
  console.log(`${data.flight} approaches ${data.city} at ${data.altitude} ft.`);
}
