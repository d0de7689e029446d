// Keeps a producer's pending jobs on disk, as the instances of a persistent topic of their own.
//
// Format 1. The topic is the queue's with `_Pending`. Each job is an instance, which is unregistered when the job is
// settled. The instance 0 is no job, and lists the groups. The type is appendable, so that it can grow.
import { ddsError } from '../../core/errors.js';
import { quote } from '../../core/text.js';
import { t, type Topic, type Type, type Writer } from '../../index.js';
import type { Job } from './group.js';

interface Record {
  id: bigint;
  groups: string[];
  headers: string;
  bytes: Uint8Array;
}

/** `job` is never set. It has the store refuse a type that cannot read the stored jobs. */
const recordOf = (job: Type): Type =>
  t.struct(
    'weft::PendingJob',
    {
      id: t.key(t.uint64),
      groups: t.sequence(t.string()),
      headers: t.string(),
      bytes: t.bytes(),
      job: t.optional(job),
    },
    { extensibility: 'appendable' },
  );

const QOS = {
  durability: 'persistent',
  reliability: { kind: 'reliable', maxBlockingTime: Infinity },
  history: { kind: 'keepLast', depth: 1 },
} as const;

export interface Stored {
  readonly groups: string[];
  /** Oldest first. */
  readonly jobs: Pick<Job, 'id' | 'bytes' | 'headers'>[];
}

export class JobStore {
  readonly #writer: Writer;
  readonly #failed: (error: unknown) => void;
  /** The wait that the saves of this turn share. */
  #saving: Promise<void> | undefined;

  private constructor(writer: Writer, failed: (error: unknown) => void) {
    this.#writer = writer;
    this.#failed = failed;
    writer.on('error', failed);
  }

  static async open(queue: Topic, failed: (error: unknown) => void): Promise<[JobStore, Stored]> {
    const { participant } = queue;
    const name = `${queue.name}_Pending`;
    if (participant.lookupTopic(name)) {
      throw ddsError(
        'in-use',
        `The participant already has a producer that stores the jobs of ${quote(queue.name)}. Use that one, or close it first.`,
      );
    }
    const topic = participant.createTopic(name, recordOf(queue.type), { qos: QOS });
    try {
      const lifecycle = { autodisposeUnregisteredInstances: true };
      const writer = await participant.createWriter(topic, { qos: { writerDataLifecycle: lifecycle } });
      const reader = await participant.createReader(topic);
      await reader.waitForHistoricalData();
      // Other producers on the topic serve their stores too, and those jobs are theirs.
      const records = reader
        .take()
        .filter(({ info }) => info.valid && info.publicationHandle.startsWith(participant.guidPrefix))
        .map(({ data }) => data as Record);
      await reader.close();
      const jobs = records
        .filter(({ id }) => id > 0n)
        .map(({ id, bytes, headers }) => ({ id: Number(id), bytes, headers }));
      const groups = jobs.length > 0 ? (records.find(({ id }) => id === 0n)?.groups ?? []) : [];
      return [new JobStore(writer, failed), { groups, jobs: jobs.sort((a, b) => a.id - b.id) }];
    } catch (error) {
      await topic.close();
      throw error;
    }
  }

  saveGroups(groups: string[]): void {
    this.#writer.write({ id: 0n, groups, headers: '', bytes: [] }).catch(this.#failed);
  }

  /** Resolves once the job is safe. */
  async save({ id, headers, bytes }: Job): Promise<void> {
    await this.#writer.write({ id: BigInt(id), groups: [], headers, bytes });
    await (this.#saving ??= new Promise(setImmediate).then(() => {
      this.#saving = undefined;
      return this.flush();
    }));
  }

  remove({ id }: Job): void {
    const key = { id: BigInt(id) };
    try {
      // An earlier run may have written it.
      this.#writer.register(key);
      this.#writer.unregister(key).catch(this.#failed);
    } catch (error) {
      this.#failed(error);
    }
  }

  flush(): Promise<void> {
    return this.#writer.waitForPersistence();
  }

  async close(): Promise<void> {
    // A failure has been reported by the writer.
    await (this.#saving ?? this.flush()).catch(() => {});
    await this.#writer.topic.close();
  }
}
