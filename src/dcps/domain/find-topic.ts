import { ddsError, messageOf } from '../../core/errors.js';
import { didYouMean, quote } from '../../core/text.js';
import type { EndpointData } from '../../discovery/data.js';
import type { Type } from '../../types/model.js';
import { isEndpoint, type Directory } from '../builtin/directory.js';
import { Topic, type TopicOptions } from '../topic/topic.js';
import type { Waiters, WaitOptions } from '../infrastructure/waiting.js';
import { whyAlone } from '../infrastructure/alone.js';
import type { AnyEntity } from '../infrastructure/entity.js';
import { Catalog } from '../topic/catalog.js';

/** The participant that looks for the topic. */
interface Finder extends Pick<AnyEntity, 'session' | 'checkEnabled'> {
  createTopic(name: string, type: Type, options: TopicOptions): Topic;
}

/** Waits for a peer on the topic, and makes the topic with the type that the peer describes. */
export async function findTopic(
  participant: Finder,
  directory: Directory,
  waiters: Waiters,
  name: string,
  options: WaitOptions | undefined,
): Promise<Topic> {
  const { session } = participant;
  const catalog = session.shared(Catalog);
  const local = (): Topic | undefined => [catalog.lookup(name)].find((topic) => topic instanceof Topic);
  const asked = new Set<string>();
  let learned: { type: Type; typeName: string } | undefined;
  let problem: string | undefined;
  let pending = 0;

  const ask = async ({ guid, kind, typeName }: EndpointData): Promise<void> => {
    asked.add(guid);
    pending++;
    const answer = await (catalog.lookupType(typeName) ?? session.call('learnType', guid).catch(messageOf));
    session.checkMail();
    if (typeof answer !== 'string') learned ??= { type: answer, typeName };
    else if (directory.entries.has(guid))
      problem = `The type ${quote(typeName)} of a ${kind} on ${quote(name)} cannot be learned. ${answer}`;
    pending--;
    waiters.notify();
  };
  const settled = (): boolean => {
    if (local() || learned) return true;
    const unasked = directory.endpointsOn(name).filter(({ guid }) => !asked.has(guid));
    // A writer's type says what the samples are.
    const next = pending === 0 && (unasked.find(({ kind }) => kind === 'writer') ?? unasked.at(0));
    if (next) void ask(next);
    return pending === 0 && problem !== undefined;
  };
  const explain = async (timeout: number): Promise<string> => {
    const names = [...directory.entries.values()].filter(isEndpoint).map(({ topicName }) => topicName);
    const hint =
      directory.entries.size === 0
        ? ` ${whyAlone(session, (await session.call('report')).announcesTo)}`
        : didYouMean(
            name,
            names.filter((other) => other !== name),
          );
    return `No peer described the topic ${quote(name)} within ${timeout} ms.${hint}`;
  };

  catalog.checkName(name);
  const notify = (): void => waiters.notify();
  await directory.start();
  // A close meanwhile has failed only the waits that had begun.
  participant.checkEnabled();
  directory.watchers.add(notify);
  try {
    await waiters.wait(settled, options, explain);
  } finally {
    directory.watchers.delete(notify);
  }
  const topic =
    local() ?? (learned && participant.createTopic(name, learned.type, { typeName: learned.typeName }));
  if (topic) return topic;
  throw ddsError('type-unknown', `${problem} Give the type yourself, for example from its IDL file.`);
}
