// Writes some samples, says so, and stays until it is killed.
import { createParticipant, presets } from 'weft-dds';
import { Reading } from '../support/domain.js';

const { domainId, storage, durability, samples } = JSON.parse(process.argv[2]);
const participant = await createParticipant({ domainId, storage });
const qos = { ...presets.latest, durability };
const writer = await participant.createWriter(participant.createTopic('topic', Reading), { qos });
for (const sample of samples) await writer.write(sample);
if (storage) await writer.waitForPersistence();
process.on('disconnect', () => process.exit()).send('written');
