// The shapes demo, as the OMG DDS-RTPS interoperability tests drive it. Try these in two terminals:
//
//   examples/shapes/shape_main -P -t Square -c RED
//   examples/shapes/shape_main -S -t Square
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import path from 'node:path';
import { createParticipant } from 'weft-dds';
import { parseOptions } from './options.js';
import { publish } from './publish.js';
import { numbered, ShapeType } from './shape.js';
import { printStatuses } from './statuses.js';
import { subscribe } from './subscribe.js';

const options = parseOptions();
if (options.verbosity === 'debug') console.log(options);

const interrupted = new AbortController();
for (const name of ['SIGINT', 'SIGTERM']) process.once(name, () => interrupted.abort());

// Each run starts with an empty store, as the suite expects.
const storage =
  options.durability === 'persistent' ? await mkdtemp(path.join(tmpdir(), 'shapes-')) : undefined;
const period = options.periodicAnnouncement;
const participant = await createParticipant({
  domainId: options.domain,
  sharedMemory: options.sharedMemory,
  storage,
  discovery: period > 0 ? { announcementPeriod: period, leaseDuration: Math.max(10_000, 3 * period) } : {},
});
try {
  printStatuses(participant);
  const topics = numbered(options.topic, options.numTopics).map((name) => {
    console.log(`Create topic: ${name}`);
    return participant.createTopic(name, ShapeType);
  });
  await (options.publish ? publish : subscribe)(participant, topics, options, interrupted.signal);
} catch (error) {
  console.error(error instanceof Error ? error.message : error);
  process.exitCode = 1;
} finally {
  await participant.close();
  if (storage) await rm(storage, { recursive: true });
}
console.log('Done.');
