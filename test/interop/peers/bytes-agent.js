// Writes changes of echo::Padded as bytes, knowing only the type's name, and prints what comes back for each.
// Its argument is a JSON list of changes with their options, in which bytes are hexadecimal.
import { createParticipant, serializedType } from 'weft-dds';

const patience = { timeout: 20_000 };
const qos = { reliability: 'reliable', history: 'keepAll' };
const participant = await createParticipant();
const topic = (name) => participant.createTopic(name, serializedType('echo::Padded', { keyed: true }));
const reader = await participant.createReader(topic('back'), { qos });
await reader.waitForWriters(1, patience);
const writer = await participant.createWriter(topic('out'), { qos });
await writer.waitForReaders(1, patience);

for (const { bytes, keyHash, disposed, ...options } of JSON.parse(process.argv[2])) {
  await writer.write(
    { bytes: Buffer.from(bytes, 'hex'), keyHash: Buffer.from(keyHash, 'hex'), disposed },
    options,
  );
  await reader.waitForData(patience);
  const [{ data, info }] = reader.take();
  const back = { bytes: Buffer.from(data.bytes).toString('hex'), disposed: data.disposed };
  console.log(JSON.stringify({ ...back, relatedIdentity: info.relatedIdentity, writer: writer.guid }));
}
await participant.close();
