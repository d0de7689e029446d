// Which remote endpoints have been reported, so that they stay within the limit and each is reported gone.
import { prefixOf, type Guid, type GuidPrefix } from '../rtps/messages/guid.js';
import type { Context } from './context.js';
import type { Departure, EndpointData, GoneReason } from './data.js';

export class RemoteEndpoints {
  readonly #context: Context;
  readonly #byParticipant = new Map<GuidPrefix, Map<Guid, EndpointData['kind']>>();
  #count = 0;

  constructor(context: Context) {
    this.#context = context;
  }

  set(endpoint: EndpointData): void {
    const prefix = prefixOf(endpoint.guid);
    const kinds = this.#byParticipant.get(prefix) ?? new Map<Guid, EndpointData['kind']>();
    const known = kinds.get(endpoint.guid);
    // The caller is promised that an endpoint keeps its kind, whatever the peer says.
    if (known !== undefined && known !== endpoint.kind) return;
    const { limits } = this.#context;
    if (known === undefined && !limits.allows('maxRemoteEndpoints', this.#count + 1)) return;
    // One that has outgrown the budget goes, since its old QoS may match where its new one does not.
    if (!limits.affordsEndpoint(endpoint)) return this.delete(endpoint.guid, { reason: 'removed' });
    if (known === undefined) {
      this.#byParticipant.set(prefix, kinds.set(endpoint.guid, endpoint.kind));
      this.#count++;
    }
    this.#context.emit('endpoint', endpoint);
  }

  delete(guid: Guid, departure: Departure): void {
    if (this.#byParticipant.get(prefixOf(guid))?.delete(guid)) this.#count--;
    else if (departure.lastSeq === undefined) return;
    this.#context.limits.free(guid);
    this.#context.emit('endpointGone', guid, departure);
  }

  /** Makes these the participant's only endpoints. */
  replace(prefix: GuidPrefix, endpoints: readonly EndpointData[], reason: GoneReason = 'removed'): void {
    const kept = new Set(endpoints.map(({ guid }) => guid));
    for (const guid of this.#byParticipant.get(prefix)?.keys() ?? [])
      if (!kept.has(guid)) this.delete(guid, { reason });
    if (endpoints.length === 0) this.#byParticipant.delete(prefix);
    for (const endpoint of endpoints) this.set(endpoint);
  }
}
