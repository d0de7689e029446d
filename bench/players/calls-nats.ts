// The package nats: requests to a queue group, and a JetStream work queue in memory.
import { AckPolicy, connect, RetentionPolicy, StorageType, type NatsConnection } from 'nats';
import { JOBS_AT_ONCE, JOBS_PENDING, makeCalls, type CallPart } from './calls.js';
import { pack, unpack } from './packed.js';
import { baggageOf, play, say, Tally, type KeyedSeq, type Part } from './player.js';

/** JetStream cannot make a producer wait, so the worker tells it of this many jobs at a time. */
const PROGRESS = 1000;

// Without the option, each request would record a stack for the case that it fails.
const open = (part: Part): Promise<NatsConnection> =>
  connect({ servers: `127.0.0.1:${(part as CallPart).port}`, noAsyncTraces: true });
const read = ({ data }: { data: Uint8Array }): KeyedSeq =>
  unpack(data instanceof Buffer ? data : Buffer.from(data.buffer, data.byteOffset, data.length));

await play({
  async server(part) {
    const connection = await open(part);
    connection.subscribe('echo', {
      queue: 'servers',
      callback: (_, message) => message.respond(pack(read(message))),
    });
    await connection.flush();
    say('ready');
  },
  async client(part) {
    const connection = await open(part);
    await makeCalls(part, (request) =>
      connection.request('echo', pack(request), { timeout: 30_000 }).then(read),
    );
  },
  async producer(part) {
    const connection = await open(part);
    const { streams, consumers } = await connection.jetstreamManager();
    await streams.add({
      name: 'jobs',
      subjects: ['job'],
      storage: StorageType.Memory,
      retention: RetentionPolicy.Workqueue,
    });
    await consumers.add('jobs', {
      durable_name: 'workers',
      ack_policy: AckPolicy.Explicit,
      max_ack_pending: JOBS_PENDING,
    });
    const [stream, baggage] = [connection.jetstream({ timeout: 30_000 }), baggageOf(part.size)];
    let [seq, done] = [0, 0];
    let waiting: (() => void)[] = [];
    const callback = (): void => {
      done += PROGRESS;
      for (const wake of waiting) wake();
      waiting = [];
    };
    connection.subscribe('progress', { callback });
    await connection.flush();
    say('ready');
    // One at a time would measure the round trip to the broker.
    const loop = async (): Promise<void> => {
      for (;;) {
        while (seq - done >= JOBS_PENDING) await new Promise<void>((wake) => waiting.push(wake));
        await stream.publish('job', pack({ seq: seq++, keyval: 0, baggage }));
      }
    };
    await Promise.all(Array.from({ length: JOBS_AT_ONCE }, loop));
  },
  async worker(part) {
    const connection = await open(part);
    const consumer = await connection.jetstream().consumers.get('jobs', 'workers');
    const tally = new Tally(part);
    await consumer.consume({
      max_messages: JOBS_AT_ONCE,
      callback(message) {
        tally.add(read(message));
        message.ack();
        if (tally.count % PROGRESS === 0) connection.publish('progress');
      },
    });
  },
});
