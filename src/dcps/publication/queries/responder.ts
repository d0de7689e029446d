// The answering side of topic queries: one for each participant, loaded when the first question comes.
//
// A question that cannot be served now gets a verdict and leaves no trace, since its reader asks again.
import {
  addresses,
  type QueryMessage,
  type ResponderProtocol,
  type VerdictMessage,
} from '../../../actors/protocols.js';
import { monotonic } from '../../../core/clock.js';
import { DdsError } from '../../../core/errors.js';
import { Recent } from '../../../core/recent.js';
import type { EndpointData } from '../../../discovery/data.js';
import { ENTITYID_PARTICIPANT, entityIdOf, type Guid } from '../../../rtps/messages/guid.js';
import { isOpaque } from '../../../types/opaque.js';
import { MAX_QUERY_BYTES, requestOf } from '../../infrastructure/endpoints/query-request.js';
import type { Session } from '../../infrastructure/session.js';
import { Keeping } from '../keeping.js';
import type { Writer } from '../writer.js';
import { Answer } from './answer.js';
import { Dispatcher } from './dispatcher.js';
import { keptMaterial, writerMaterial, type Material } from './material.js';

/** Answers of one participant at a time. Each takes one of its endpoints, of which the application needs the rest. */
const MAX_ANSWERS = 256;
/** Answers that are remembered when they are over, so that a late copy of a question does not start one again. */
const MAX_REMEMBERED = 1024;

type Verdict = Pick<VerdictMessage, 'verdict' | 'reason'>;

const busy = (reason: string): Verdict => ({ verdict: 'busy', reason });
const refused = (reason: string): Verdict => ({ verdict: 'refused', reason });

interface Target {
  readonly material: Material;
  readonly dispatcher: Dispatcher;
  readonly writer?: Writer;
}

export class Responder implements ResponderProtocol {
  readonly #participant: { readonly session: Session; readonly writers: Writer[] };
  readonly #session: Session;
  /** Both by the GUIDs of the query and of whom it asks. */
  readonly #running = new Map<string, Answer>();
  readonly #over = new Recent<string, { nonce: number; failure: string | undefined }>(MAX_REMEMBERED);
  readonly #ofWriters = new WeakMap<Writer, Dispatcher>();
  readonly #ofTopics = new Map<string, Dispatcher>();

  constructor(participant: { readonly session: Session; readonly writers: Writer[] }) {
    const { system, config } = (this.#session = participant.session);
    this.#participant = participant;
    system.spawn<ResponderProtocol>(addresses.responder(config.prefix), this);
    system.send(addresses.queryRelay(config.prefix), 'responding');
  }

  asked(message: QueryMessage, query: EndpointData, reader: EndpointData): void {
    const { system, config } = this.#session;
    const { writer, nonce } = message;
    const verdict = this.#serve(message, query, reader);
    if (!verdict) return;
    const reply = { type: 'verdict', writer, reader: query.guid, nonce, ...verdict } as const;
    system.send(addresses.queryRelay(config.prefix), 'transmit', reply);
  }

  /** Nothing if an answer is on its way. */
  #serve(message: QueryMessage, query: EndpointData, reader: EndpointData): Verdict | undefined {
    const { nonce, resumeAt: first = 1, follows = false } = message;
    const key = query.guid + message.writer;
    const [running, over] = [this.#running.get(key), this.#over.get(key)];
    if (running && nonce > running.question.nonce) running.cancel();
    if (running) return undefined;
    if (over?.failure !== undefined) return refused(over.failure);
    if (over && nonce <= over.nonce) return undefined;

    const request = requestOf(query);
    if (!request) return refused(`The query is not valid, or has more than ${MAX_QUERY_BYTES} bytes.`);
    const isForKeeper = entityIdOf(message.writer) === ENTITYID_PARTICIPANT;
    const target = isForKeeper ? this.#keeper(reader) : this.#writer(message.writer, reader.guid);
    if ('verdict' in target) return target;
    const { material, dispatcher } = target;
    const objection = dispatcher.objection();
    if (objection) return objection;
    if (this.#running.size >= MAX_ANSWERS)
      return busy(`Its participant serves ${MAX_ANSWERS} queries, which is the limit.`);
    const since = monotonic();
    try {
      this.#track(
        key,
        new Answer(this.#session, { request, nonce, first, follows }, material, dispatcher),
        target,
      );
      return undefined;
    } catch (error) {
      if (error instanceof DdsError || error instanceof RangeError) return refused(error.message);
      throw error;
    } finally {
      dispatcher.started(since);
    }
  }

  /** A writer answers only a reader that it is matched with. */
  #writer(guid: Guid, reader: Guid): Target | Verdict {
    const writer = this.#participant.writers.find((candidate) => candidate.guid === guid);
    if (!writer || writer.closed) return busy('It is closing.');
    if (writer.failure) return refused('It has failed.');
    if (!writer.enabled || !writer.matches.has(reader)) return busy('It has not matched the reader yet.');
    if (writer.qos.durability.kind === 'volatile') return refused('It is volatile, so it keeps no history.');
    if (isOpaque(writer.topic.type)) return refused('It knows its type only by name, so it cannot filter.');
    const dispatcher = this.#ofWriters.get(writer) ?? new Dispatcher();
    this.#ofWriters.set(writer, dispatcher);
    dispatcher.policy = () => writer.qos.topicQueryDispatch;
    return { material: writerMaterial(writer), dispatcher, writer };
  }

  /** The service answers with the data of those writers whose QoS and partition fit the reader's. */
  #keeper(reader: EndpointData): Target | Verdict {
    const kept = this.#session.shared(Keeping).keeper?.keptFor(reader);
    if (!kept) return { verdict: 'empty' };
    const { latest } = kept;
    const dispatcher = this.#ofTopics.get(reader.topicName) ?? new Dispatcher();
    this.#ofTopics.set(reader.topicName, dispatcher);
    dispatcher.policy = () => latest.qos.topicQueryDispatch;
    return { material: keptMaterial(kept), dispatcher };
  }

  #track(key: string, answer: Answer, { dispatcher, writer }: Target): void {
    this.#running.set(key, answer);
    dispatcher.answers.add(answer);
    if (writer) writer.queries = dispatcher;
    void answer.done.then(() => {
      const { isDelivered, failure, question } = answer;
      this.#running.delete(key);
      if (isDelivered || failure !== undefined) this.#over.set(key, { nonce: question.nonce, failure });
      dispatcher.remove(answer);
      if (writer && dispatcher.answers.size === 0) writer.queries = undefined;
    });
  }

  gone(query: Guid): void {
    for (const [key, answer] of this.#running) if (key.startsWith(query)) answer.cancel();
    // A participant with a fixed GUID prefix may restart, and give a new query the same GUID.
    for (const key of this.#over.keys()) if (key.startsWith(query)) this.#over.delete(key);
  }

  async close(): Promise<void> {
    this.#session.system.stop(addresses.responder(this.#session.config.prefix));
    const answers = [...this.#running.values()];
    for (const answer of answers) answer.cancel();
    await Promise.all(answers.map(({ done }) => done));
  }
}
