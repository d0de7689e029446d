// The shapes demo, as the OMG DDS-RTPS interoperability tests drive it. Try these in two terminals:
//
//   examples/shapes/shape_main -P -t Square -c RED
//   examples/shapes/shape_main -S -t Square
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

const period = options.periodicAnnouncement;
const participant = await createParticipant({
  domainId: options.domain,
  sharedMemory: options.sharedMemory,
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
}
console.log('Done.');
