// Calls and jobs through an outage, which one end may notice and the other not.
import test from 'ava';
import { createProducer, createWorker } from '../../../dist/src/services/queue/index.js';
import { createClient, createServer, defineService } from '../../../dist/src/services/rpc/index.js';
import { reading } from '../../support/domain.js';
import { Reading, World } from '../../support/virtual-time.js';
import { aborted } from '../child.js';

const LEASE = 1000;
const Echo = defineService('echo', Reading, Reading);

for (const direction of ['both ways', 'outwards', 'inwards']) {
  test.serial(`a call fails, a job is sent again, and both ends find back (cut ${direction})`, async (t) => {
    const world = await World.open(t);
    const options = { discovery: { leaseDuration: LEASE } };
    const [near, far] = [await world.join(options), await world.join(options)];
    const [calls, jobs, reasons] = [[], [], []];
    let finishJob;
    await createServer(far, Echo, async (request, { signal }) => {
      if (calls.push(request.seq) === 1) reasons.push((await aborted(signal)).reason);
      return request;
    });
    const handler = ({ seq }, { attempt }) =>
      jobs.push(`${seq}.${attempt}`) === 1 && new Promise((resolve) => (finishJob = resolve));
    await createWorker(far, far.createTopic('jobs', Reading), handler);
    const client = await createClient(near, Echo);
    const producer = await createProducer(near, near.createTopic('jobs', Reading), { groups: ['default'] });
    await world.until(() => client.servers + producer.workers === 2);
    let failure;
    client.call(reading(1), { timeout: Infinity }).catch((error) => (failure = error));
    await producer.add(reading(1));
    await world.until(() => calls.length + jobs.length === 2);

    if (direction !== 'inwards') world.cut(near, far);
    if (direction !== 'outwards') world.cut(far, near);
    await world.pass(5 * LEASE);
    world.heal();
    await world.until(() => failure && reasons.length === 1 && client.servers + producer.workers === 2);
    await world.pass(5 * LEASE);
    finishJob();
    await producer.add(reading(2));
    t.deepEqual(await world.during(client.call(reading(2), { timeout: 5 * LEASE })), reading(2));
    await world.until(() => producer.pending === 0);
    t.deepEqual([failure.reason, reasons, calls], ['server-lost', ['call-cancelled'], [1, 2]]);
    t.deepEqual(jobs.sort(), ['1.1', '1.2', '2.1']);
  });
}
