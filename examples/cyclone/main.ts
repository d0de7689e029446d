// Talks to a C program on Cyclone DDS, with the types of the IDL file that it was compiled from.
// Types that are loaded at run time are checked at run time. `weft idl` makes TypeScript types of them.
import { createParticipant, loadIdl, presets, typeSupport } from 'weft-dds';

// This file runs from dist/.
const types = await loadIdl(new URL('../../../examples/cyclone/heating.idl', import.meta.url));
const Setpoint = types.get('heating::Setpoint');
const Status = types.get('heating::Status');
if (!Setpoint || !Status) throw new Error(`heating.idl has only ${[...types.keys()].join(', ')}.`);

await using participant = await createParticipant({ domainId: Number(process.env.DOMAIN_ID ?? 0) });
const options = { qos: presets.latest };
const writer = await participant.createWriter(participant.createTopic('setpoints', Setpoint), options);
const reader = await participant.createReader(participant.createTopic('statuses', Status), options);

// Both topics are durable, so it does not matter which program starts first.
await writer.write({ room: 'kitchen', celsius: 21 });
await reader.waitForData({ timeout: 60_000 });
for (const { data, info } of reader.take()) {
  if (info.valid) console.log(JSON.stringify(typeSupport(Status).toJson(data)));
}
