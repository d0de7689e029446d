// Whether readers have met every writer that was there before them. Only the first step goes by time, since nothing
// can show that no further participant exists. Each later one waits for an answer.
import { quote } from '../../core/text.js';
import type { Unsettled } from '../../discovery/data.js';
import { prefixOf, type Guid, type GuidPrefix } from '../../rtps/messages/guid.js';
import { isDurable, mayServe, supports } from './match-context.js';
import type { Matcher } from './matcher.js';
import type { Peers } from './peers.js';
import { ReaderMatches } from './reader-matches.js';
import { nameEndpoint } from './short-guid.js';

interface View {
  readonly matcher: Matcher;
  readonly peers: Peers;
  /** Whether endpoints are discovered. If not, no peer's durability service can reach a reader. */
  readonly isDynamic: boolean;
}

const nameParticipant = (peers: Peers, prefix: GuidPrefix): string =>
  `Participant ${quote(peers.nameOf(prefix) ?? prefix)}`;

function whyUnmatched(reader: ReaderMatches, { matcher, peers, isDynamic }: View): string | undefined {
  const nameWriter = (guid: Guid): string => nameEndpoint(guid, peers.nameOf(prefixOf(guid)));
  const undecided = matcher.undecided(reader.endpoint.guid);
  if (undecided)
    return matcher.mismatchOf(reader.endpoint.guid, undecided)?.awaits === 'keys'
      ? `The keys of writer ${nameWriter(undecided)} have not come yet.`
      : `The type of writer ${nameWriter(undecided)} has not come yet.`;
  for (const [writer, path] of reader.paths())
    if (typeof path === 'string') return `Writer ${nameWriter(writer)} is compatible. ${path}`;
  if (!isDynamic || !isDurable(reader.endpoint.qos)) return undefined;
  const keepers = peers
    .all()
    .filter(
      (peer) =>
        supports(peer, 'generalInquiries') && mayServe(reader.context, peer, reader.endpoint.topicName),
    );
  const [silent] = reader.inquiries.askAll(keepers.map(({ prefix }) => prefix));
  return silent && `${nameParticipant(peers, silent)} has not finished sending the data that it keeps.`;
}

/** `discovery` is what that waits for. A call also repeats the questions that have no answer yet. */
export function whyUnsettled(
  discovery: Unsettled | undefined,
  readers: Guid[],
  view: View,
): string | undefined {
  if (discovery?.waitsFor === 'participants') return 'Other participants have not had their time to answer.';
  if (discovery) {
    const owed = discovery.waitsFor === 'writers' ? 'listed its writers' : 'taken note of the reader';
    return `${nameParticipant(view.peers, discovery.prefix)} has not ${owed}. It may be paused or gone.`;
  }
  return readers
    .map((guid) => view.matcher.matches(guid))
    .map((reader) => (reader instanceof ReaderMatches ? whyUnmatched(reader, view) : undefined))
    .find((reason) => reason !== undefined);
}
