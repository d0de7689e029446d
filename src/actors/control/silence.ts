// Another vendor's endpoint that fits a local one cannot say that it disagrees: it just never answers. After a
// while the local endpoint lists it in its announcement, so that a tool in any process can tell of it.
import { after } from '../../core/clock.js';
import { quote } from '../../core/text.js';
import type { EndpointData, ParticipantData } from '../../discovery/data.js';
import type { Guid } from '../../rtps/messages/guid.js';
import * as wire from '../../rtps/messages/wire.js';
import { vendorName } from './vendors.js';

/** How long an answer is waited for. Peers give it within milliseconds of matching. */
const PATIENCE = 1000;
const MAX_LISTED = 8;

/** The remote endpoints from which one local endpoint awaits a first answer. */
export class Silence {
  readonly #changed: () => void;
  /** What cancels each wait. */
  readonly #waits = new Map<Guid, () => void>();
  readonly #overdue = new Set<Guid>();

  constructor(changed: () => void) {
    this.#changed = changed;
  }

  get properties(): Record<string, string> {
    return this.#overdue.size > 0 ? { silent: [...this.#overdue].slice(0, MAX_LISTED).join() } : {};
  }

  get overdue(): Iterable<Guid> {
    return this.#overdue;
  }

  expect(guid: Guid): void {
    if (this.#waits.has(guid)) return;
    const lapse = (): void => void (this.#overdue.add(guid).size <= MAX_LISTED && this.#changed());
    this.#waits.set(guid, after(PATIENCE, lapse));
  }

  /** It has answered, or is no longer matched. */
  forget(guid: Guid): void {
    this.#waits.get(guid)?.();
    this.#waits.delete(guid);
    // Not at once, for this may be a step of matching the endpoint.
    if (this.#overdue.delete(guid)) queueMicrotask(this.#changed);
  }

  close(): void {
    for (const cancel of this.#waits.values()) cancel();
  }
}

export function listsAsSilent({ weft }: EndpointData, { guid }: EndpointData): boolean {
  return weft?.silent?.split(',').includes(guid) ?? false;
}

function likelyCause(own: EndpointData, other: EndpointData, vendorId: number, ownVendorId: number): string {
  const needsName = vendorId === wire.VENDOR_FAST_DDS || vendorId === wire.VENDOR_RTI_MICRO;
  if (needsName && own.typeName !== other.typeName)
    return `It matches types by name, and its own is ${quote(other.typeName)}, not ${quote(own.typeName)}.`;
  switch (vendorId) {
    case wire.VENDOR_FAST_DDS:
      return ownVendorId === wire.VENDOR_UNKNOWN || ownVendorId === vendorId
        ? 'Release 3 takes the vendor id of the Weft participant for its own, and then demands equal type hashes. Leave wireProtocol.vendorId at its default.'
        : 'It may list only its shared-memory transport or other interfaces, or it ignores this participant.';
    case wire.VENDOR_CYCLONE:
      return 'It compares the two types itself, and may refuse this one or still wait for it. Give both the same extensibility and members; to it, uint8 is not octet. It also uses one network interface only.';
    case wire.VENDOR_RTI:
      return 'It compares the two types itself, and reports an inconsistent topic if it refuses this one. Check its log.';
    case wire.VENDOR_OPENDDS:
      return 'Its endpoint may not use the transport rtps_udp, or it has refused the type.';
    default:
      return 'It may have refused the type or the QoS, or may not have discovered this endpoint.';
  }
}

/** Sentences on why `other`, of the participant `peer`, does not answer `own`. */
export function whySilent(
  own: EndpointData,
  other: EndpointData,
  peer: ParticipantData | undefined,
  ownVendorId: number,
): string {
  const vendor = peer?.vendorId ? ` It runs on ${vendorName(peer)}.` : '';
  const cause = likelyCause(own, other, peer?.vendorId ?? 0, ownVendorId);
  return `It has not answered.${vendor} ${cause} Or a firewall keeps samples from the port beside that of discovery.`;
}
