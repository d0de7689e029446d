// Says hello five times to a ROS 2 listener.
import { setTimeout as sleep } from 'node:timers/promises';
import { createParticipant } from 'weft-dds';
import { CHATTER, domainId, qos, StringMessage } from './chatter.js';

await using participant = await createParticipant({ domainId });
const writer = await participant.createWriter(participant.createTopic(CHATTER, StringMessage, { qos }));

await writer.waitForReaders(1, { timeout: 60_000 });
for (let count = 1; count <= 5; count++) {
  const data = `Hello from Node: ${count}`;
  console.log(`Publishing: '${data}'`);
  await writer.write({ data });
  await sleep(100);
}
