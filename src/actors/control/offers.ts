// Which representation a writer offers to each reader, where its QoS leaves that open.
//
// A Weft reader decodes both, so it is offered whichever it accepts. Another vendor's participant is told of one for
// all of its readers: the one that its vendor suggests, until its readers turn out to agree on the other.
import type { Representation } from '../../cdr/codec.js';
import type { EndpointData } from '../../discovery/data.js';
import { offersTo } from '../../discovery/dialects.js';
import { prefixOf } from '../../rtps/messages/guid.js';
import type { Peers } from './peers.js';
import type { LocalEndpoint } from '../protocols.js';
import { announcedType } from './shared-parts.js';

const accepts = ({ qos }: EndpointData, representation: Representation): boolean =>
  qos.dataRepresentation.includes(representation);

/** The `weft` properties that name a writer's second representation. */
export function offerProperties({ kind, qos, type }: LocalEndpoint): Record<string, string> {
  const alsoOffers = kind === 'writer' && qos.dataRepresentation.at(1);
  return alsoOffers
    ? { alsoOffers, ...(type && announcedType(type).hasParameters && { hasParameters: '1' }) }
    : {};
}

export function offeredTo(writer: EndpointData, reader: EndpointData, peers: Peers): Representation {
  const prefix = prefixOf(reader.guid);
  const offers = offersTo(writer, peers.dialectOf(prefix));
  if (writer.offeredTo && !reader.weft) return writer.offeredTo[prefix] ?? offers[0];
  return offers.find((offer) => accepts(reader, offer)) ?? offers[0];
}

/** A local writer with the offers that these readers need. It is the same object if none has changed. */
export function withOffersFor(
  writer: EndpointData,
  readers: readonly EndpointData[],
  peers: Peers,
): EndpointData {
  const foreign = readers.filter((reader) => !reader.weft);
  const changes = foreign.flatMap((reader) => {
    if (accepts(reader, offeredTo(writer, reader, peers))) return [];
    const prefix = prefixOf(reader.guid);
    const siblings = foreign.filter(({ guid }) => guid.startsWith(prefix));
    const agreed = offersTo(writer, peers.dialectOf(prefix)).find((offer) =>
      siblings.every((sibling) => accepts(sibling, offer)),
    );
    return agreed ? [[prefix, agreed] as const] : [];
  });
  if (changes.length === 0) return writer;
  const kept = Object.entries(writer.offeredTo ?? {}).filter(([prefix]) => peers.has(prefix));
  return { ...writer, offeredTo: Object.fromEntries([...kept, ...changes]) };
}
