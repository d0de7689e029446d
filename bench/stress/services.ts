// Kills servers and workers under a load of calls and jobs, and checks what became of each of those.
import { fork, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { createParticipant, DdsError, type InferInput } from 'weft-dds';
import { createProducer } from 'weft-dds/queue';
import { createClient } from 'weft-dds/rpc';
import { Segment } from 'weft-dds/shm';
import { Echo, MAX_IDS, QUEUE, sizeOf, STREAM_LENGTH, streams, Task, throws } from './service-terms.js';

/** Calls and jobs that take longer than this to settle after the last kill count as hung. */
const PATIENCE = 120_000;
const CALLERS = 32;
/** The group of each process. One has a single worker, so it is without any after each of those kills. */
const GROUPS = ['0', '0', '1'];

function expect(holds: boolean, what: string): void {
  if (!holds) throw new Error(what);
}

export async function serviceKills(
  kills: number,
  domainId: number,
  random: () => number,
): Promise<Record<string, number>> {
  const name = `stress-runs-${process.pid}`;
  const runs = new Uint8Array(Segment.create(name, MAX_IDS).buffer);
  const hosts: { child: ChildProcess; ready: Promise<unknown> }[] = [];
  const cleanUp = (): void => {
    for (const { child } of hosts) child.kill('SIGKILL');
    Segment.delete(name);
  };
  process.on('exit', cleanUp);

  let violate!: (error: unknown) => void;
  const violation = new Promise<never>((_, reject) => (violate = reject));
  const start = (index: number): void => {
    const child = fork(new URL('service-host.js', import.meta.url), [String(domainId), name, GROUPS[index]]);
    child.on(
      'exit',
      (code, signal) => child.killed || violate(new Error(`A server ended with ${signal ?? code}.`)),
    );
    hosts[index] = { child, ready: once(child, 'message') };
  };
  GROUPS.forEach((_, index) => start(index));

  // What a dead peer has left unacknowledged is logged, and is no fault here.
  const participant = await createParticipant({ domainId, log: () => {} });
  const client = await createClient(participant, Echo);
  const options = {
    groups: GROUPS,
    maxAttempts: 3,
    backoff: 1,
    maxPending: 500,
    timeout: Infinity,
    ordered: true,
  };
  const producer = await createProducer(participant, participant.createTopic(QUEUE, Task), options);
  const counts = { answered: 0, lost: 0, unserved: 0, givenUp: 0 };
  /** Ids of jobs, each with a bit for each group that has given it up. */
  const jobs = new Map<number, number>();
  /** Ids of calls, each with the most times that it may run. */
  const calls = new Map<number, number>();
  let [lastId, going] = [0, true];
  const nextTask = (): InferInput<typeof Task> => {
    const id = ++lastId;
    going &&= id < MAX_IDS - 2 * CALLERS;
    return { id, lane: id % 251, bytes: new Uint8Array(sizeOf(id)) };
  };

  producer.on('failed', ({ job: { id }, group, attempts, error }) => {
    if (attempts !== options.maxAttempts || !(throws(id) || error.reason === 'worker-lost'))
      violate(new Error(`Job ${id} was given up after ${attempts} attempts. ${error.message}`));
    if (!throws(id)) counts.givenUp++;
    jobs.set(id, (jobs.get(id) ?? 0) | (1 << Number(group)));
  });

  async function call(): Promise<void> {
    const task = nextTask();
    const { id } = task;
    // With no timeout, a call that Weft forgets hangs the run.
    const given = { timeout: Infinity, retries: id % 3 === 0 ? 2 : 0 };
    calls.set(id, 1 + given.retries);
    try {
      const replies = [];
      if (streams(id)) for await (const reply of client.stream(task, given)) replies.push(reply);
      else replies.push({ ...(await client.call(task, given)), lane: 0 });
      const isRight = replies.every(
        (reply, index) => reply.id === id && reply.lane === index && reply.bytes.length === sizeOf(id),
      );
      expect(
        isRight && replies.length === (streams(id) ? STREAM_LENGTH : 1),
        `Call ${id} got wrong replies.`,
      );
      expect(runs[id] > 0 && !throws(id), `Call ${id} was answered, though its handler cannot have done so.`);
      counts.answered++;
    } catch (error) {
      const reason = error instanceof DdsError && error.reason;
      if (reason === 'server-lost') counts.lost++;
      else if (reason === 'no-server') {
        counts.unserved++;
        calls.set(id, given.retries);
        await client.waitForServers();
      } else if (reason !== 'handler-failed' || !throws(id)) throw error;
    }
  }

  async function addJobs(): Promise<void> {
    while (going) {
      const task = nextTask();
      jobs.set(task.id, 0);
      await producer.add(task);
    }
    await producer.drain();
  }

  async function killAtRandom(): Promise<void> {
    for (let count = 0; count < kills; count++) {
      const index = Math.floor(random() * hosts.length);
      // Most die at work, and some while they start or match.
      if (random() < 0.8) await hosts[index].ready;
      await sleep(random() * 300);
      hosts[index].child.kill('SIGKILL');
      start(index);
    }
    going = false;
    await sleep(PATIENCE, undefined, { ref: false });
    throw new Error(
      `Calls, or ${producer.pending} jobs, have not settled ${PATIENCE} ms after the last kill.`,
    );
  }

  const caller = async (): Promise<void> => {
    while (going) await call();
  };
  await Promise.race([
    violation,
    killAtRandom(),
    Promise.all([addJobs(), ...Array.from({ length: CALLERS }, caller)]),
  ]);
  for (const [id, most] of calls)
    expect(runs[id] <= most, `Call ${id} ran ${runs[id]} times, and ${most} were allowed.`);
  for (const [id, failed] of jobs)
    expect((runs[id] | failed) === 0b11, `Job ${id} was neither done nor reported in some group.`);
  await participant.close({ timeout: 0 });
  process.off('exit', cleanUp);
  cleanUp();
  return {
    'servers and workers killed': kills,
    'calls, all settled': calls.size,
    '  answered': counts.answered,
    '  failed with server-lost': counts.lost,
    '  failed with no-server': counts.unserved,
    'jobs, all done or reported in two groups': jobs.size,
    '  given up because workers died': counts.givenUp,
  };
}
