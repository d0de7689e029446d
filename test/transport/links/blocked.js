// Writes a sample, blocks its event loop until a byte comes on stdin, writes another, and closes or exits.
import { readSync } from 'node:fs';
import { createParticipant, presets } from 'weft-dds';
import { patience, Reading, reading } from '../../support/domain.js';

const participant = await createParticipant(JSON.parse(process.argv[2]));
const writer = await participant.createWriter(participant.createTopic('topic', Reading), {
  qos: presets.lossless,
});
await writer.waitForReaders(1, patience);
await writer.write(reading(1));
readSync(0, Buffer.alloc(1));
await writer.write(reading(2));
await writer.waitForAcknowledgments(patience);
if (process.argv[3] === 'exit') process.exit();
await participant.close();
