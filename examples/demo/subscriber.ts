// Receives the readings, checks their numbers, and reports its rate and latency to the demo.
import { createHistogram } from 'node:perf_hooks';
import { createParticipant, presets } from 'weft-dds';
import { endWithDemo, tell } from './child.js';
import { Reading, type Report } from './reading.js';

const REPORT_INTERVAL = 500;
const [topicName] = process.argv.slice(2);

const participant = await createParticipant();
endWithDemo(participant);
const topic = participant.createTopic(topicName, Reading);
const reader = await participant.createReader(topic, { qos: presets.lossless });
await reader.waitForWriters(1, { timeout: 60_000 });

const { endpoints } = await participant.diagnose();
const { transport: kind, reason } = endpoints[0].matches[0];
const transport = kind === 'sharedMemory' ? 'shared memory' : `UDP${reason ? ` (${reason})` : ''}`;

const latencies = createHistogram();
let [received, lost, expected] = [0, 0, 0];
let since = performance.now();

function report(final: boolean): Report {
  const now = performance.now();
  const rate = (latencies.count * 1000) / (now - since);
  const [p50, p99] = [latencies.percentile(50), latencies.percentile(99)];
  latencies.reset();
  since = now;
  return { received, lost, rate, p50, p99, transport, final };
}
const timer = setInterval(() => tell(report(false)), REPORT_INTERVAL);

for await (const { data } of reader) {
  latencies.record((process.hrtime.bigint() - data.sent) / 1000n + 1n);
  received++;
  lost += data.seq - expected;
  expected = data.seq + 1;
  if (data.last) break;
}

clearInterval(timer);
tell(report(true));
