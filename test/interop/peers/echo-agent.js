// One default Weft writer sends the samples of a type on the topic `out/<type>`, and then disposes of the second.
// Prints, for each topic `<vendor>/<type>`, what has come back. Arguments: the type, and the vendors. With
// `--headers` among them, each change has the largest headers, and a sample needs fragments.
import { fileURLToPath } from 'node:url';
import { serialize } from 'node:v8';
import { createParticipant, loadIdl } from 'weft-dds';
import { echoSamples, withFragments } from './echo-samples.js';

const [name, ...vendors] = process.argv.slice(2).filter((word) => word !== '--headers');
const options = process.argv.includes('--headers') ? { headers: { h: 'x'.repeat(1021) } } : undefined;
const samples = options ? withFragments : echoSamples[name];
const patience = { timeout: 20_000 };
const qos = { reliability: 'reliable', history: 'keepAll' };

const load = (file) => loadIdl(fileURLToPath(new URL(file, import.meta.url)));
const type = new Map([...(await load('echo.idl')), ...(await load('flexible.idl'))]).get(`echo::${name}`);
const participant = await createParticipant(options && { maxDatagram: 1472 });
const topic = (prefix) => participant.createTopic(`${prefix}/${name}`, type);

const readers = await Promise.all(vendors.map((vendor) => participant.createReader(topic(vendor), { qos })));
await Promise.all(readers.map((reader) => reader.waitForWriters(1, patience)));
const writer = await participant.createWriter(topic('out'), { qos });
await writer.waitForReaders(vendors.length, patience);

async function take(reader, count) {
  const taken = [];
  while (taken.length < count) {
    await reader.waitForData(patience);
    taken.push(...reader.take());
  }
  return taken;
}

for (const sample of samples) await writer.write(sample, options);
const echoes = await Promise.all(readers.map((reader) => take(reader, samples.length)));
await writer.dispose(samples[1], options);
const ends = await Promise.all(readers.map((reader) => take(reader, 1)));

const results = vendors.map((vendor, index) => {
  const handles = echoes[index].map(({ info }) => info.instanceHandle);
  const states = ends[index].map(({ info }) => [handles.indexOf(info.instanceHandle), info.instanceState]);
  return [vendor, { samples: echoes[index].map(({ data }) => data), states }];
});
console.log(serialize(Object.fromEntries(results)).toString('base64'));
await participant.close();
