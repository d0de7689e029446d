// Prints five messages of a ROS 2 talker.
import { createParticipant } from 'weft-dds';
import { CHATTER, domainId, qos, StringMessage } from './chatter.js';

await using participant = await createParticipant({ domainId });
const reader = await participant.createReader(participant.createTopic(CHATTER, StringMessage, { qos }));

await reader.waitForData({ timeout: 60_000 });
let count = 0;
for await (const { data: message } of reader) {
  console.log(`I heard: [${message.data}]`);
  if (++count === 5) break;
}
