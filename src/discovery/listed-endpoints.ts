// The endpoints of a directory's listings, by topic. A member is shown only those of the topics that it follows.
import type { Guid } from '../rtps/messages/guid.js';
import type { EndpointData } from './data.js';
import type { Limits } from './limits.js';
import type { Listing, Member } from './listing.js';

export class ListedEndpoints {
  readonly #members: ReadonlyMap<string, Member>;
  readonly #limits: Limits;
  /** The directory, whose own members' endpoints do not count towards the limit. */
  readonly #home: string;
  readonly #byTopic = new Map<string, Map<EndpointData, Listing>>();
  #count = 0;

  constructor(home: string, members: ReadonlyMap<string, Member>, limits: Limits) {
    this.#home = home;
    this.#members = members;
    this.#limits = limits;
  }

  /** Shows a member one topic, or all that it does not follow yet. */
  show(member: Member, topicName?: string): void {
    const names = topicName === undefined ? [...this.#byTopic.keys()] : [topicName];
    for (const name of names) {
      if (member.follows(name)) continue;
      this.#byTopic.get(name)?.forEach((listing, data) => member.endpoint(listing, data));
    }
  }

  set(listing: Listing, data: EndpointData): void {
    const { guid, topicName } = data;
    const before = listing.endpoints.get(guid);
    if (before?.topicName === topicName) this.#forget(listing, before);
    else if (before) this.withdraw(listing, guid, undefined);
    if (listing.home !== this.#home) {
      if (!this.#limits.allows('maxRemoteEndpoints', this.#count + 1)) return;
      this.#count++;
    }
    listing.endpoints.set(guid, data);
    this.#byTopic.set(topicName, (this.#byTopic.get(topicName) ?? new Map()).set(data, listing));
    for (const member of this.#members.values())
      if (member.follows(topicName)) member.endpoint(listing, data);
  }

  withdraw(listing: Listing, guid: Guid, lastSeq: number | undefined): void {
    const data = listing.endpoints.get(guid);
    if (data) this.#forget(listing, data);
    for (const member of this.#members.values()) {
      if (!data || member.follows(data.topicName))
        member.endpointGone(listing, guid, { reason: 'left', lastSeq });
    }
  }

  /** Members drop a participant's endpoints with it, so they are not told. */
  clear(listing: Listing): void {
    for (const data of listing.endpoints.values()) this.#forget(listing, data);
  }

  #forget(listing: Listing, data: EndpointData): void {
    listing.endpoints.delete(data.guid);
    if (listing.home !== this.#home) this.#count--;
    const topic = this.#byTopic.get(data.topicName);
    if (topic?.delete(data) && topic.size === 0) this.#byTopic.delete(data.topicName);
  }
}
