// Whether two other participants have found each other. Seeing both proves nothing: without multicast, a tool that
// names both hosts reaches two programs that never meet. So it asks them.
import { after } from '../../core/clock.js';
import { quote } from '../../core/text.js';
import type { Answer, Question } from '../../matching/messages.js';
import { Retry } from '../../negotiation/retry.js';
import { ENTITYID_UNKNOWN, guidOf, prefixOf, type Guid, type GuidPrefix } from '../../rtps/messages/guid.js';
import type { TopicReport } from '../protocols.js';
import { supports, type MatchContext } from './match-context.js';

/** How long a participant is asked until it says yes. The two may have started a moment ago. */
const PATIENCE = 1000;

export class Acquaintances {
  readonly #context: MatchContext;
  /** By nonce: who is asked, and what takes its answers. */
  readonly #open = new Map<number, { prefix: GuidPrefix; answered(knows: boolean): void }>();

  constructor(context: MatchContext) {
    this.#context = context;
  }

  receive(message: (Question | Answer) & { writer: Guid; reader: Guid }): void {
    const { peers, transmit } = this.#context;
    const { writer, reader, nonce } = message;
    if (message.type === 'question')
      return transmit({ type: 'answer', writer, reader, nonce, knows: peers.has(message.about) });
    const question = this.#open.get(nonce);
    if (question?.prefix === prefixOf(writer)) question.answered(message.knows);
  }

  /** Resolves to whether the participant says that it has not found the other. Silence says nothing. */
  #denies(prefix: GuidPrefix, about: GuidPrefix): Promise<boolean> {
    const { peers, transmit, nextId } = this.#context;
    const [nonce, retry] = [nextId(), new Retry()];
    const [writer, reader] = [prefix, peers.local.prefix].map((end) => guidOf(end, ENTITYID_UNKNOWN));
    return new Promise((resolve) => {
      let denies = false;
      const end = (): void => {
        cancel();
        retry.stop();
        this.#open.delete(nonce);
        resolve(denies);
      };
      const cancel = after(PATIENCE, end);
      this.#open.set(nonce, { prefix, answered: (knows) => void ((denies = !knows) || end()) });
      retry.start(() => transmit({ type: 'question', writer, reader, nonce, about }));
    });
  }

  async #whyStrangers(prefix: GuidPrefix, about: GuidPrefix): Promise<string | undefined> {
    const { peers } = this.#context;
    const asked = peers.get(prefix);
    if (prefix === about || !asked || !peers.has(about) || !supports(asked, 'questions')) return undefined;
    if (!(await this.#denies(prefix, about))) return undefined;
    const [one, other] = [prefix, about].map((end) => quote(peers.nameOf(end) ?? end));
    return `Participant ${one} has not discovered participant ${other}. If no multicast passes between their hosts, name one host in the other's peers.`;
  }

  /** Adds an obstacle to each pair that has none, and whose participants have not met. */
  async judge(pairs: TopicReport['pairs']): Promise<void> {
    const verdicts = new Map<string, Promise<(string | undefined)[]>>();
    const judge = async ({ writer, reader, obstacles }: TopicReport['pairs'][number]): Promise<void> => {
      const [one, other] = [prefixOf(writer), prefixOf(reader)].sort();
      const verdict =
        verdicts.get(one + other) ??
        Promise.all([this.#whyStrangers(one, other), this.#whyStrangers(other, one)]);
      verdicts.set(one + other, verdict);
      const reason = (await verdict).find((text) => text !== undefined);
      if (reason) obstacles.push({ cause: 'pending', reason });
    };
    await Promise.all(pairs.filter(({ obstacles }) => obstacles.length === 0).map(judge));
  }
}
