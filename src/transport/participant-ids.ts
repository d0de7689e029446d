// The participant ids that a port mapping has room for, and those worth probing on this host.
import { metatrafficUnicastPort } from '../rtps/messages/ports.js';
import { boundPorts } from './bound-ports.js';
import type { Domain } from './network.js';

export const DEFAULT_MAX_PARTICIPANT_INDEX = 15;
/** Ids probed above a participant's own. Those still higher probe it in their turn. */
const MARGIN = 8;

/** The highest id whose ports are neither past 65535 nor another domain's. Negative when there is none. */
export function maxParticipantId({ ports, domainId }: Domain): number {
  const { portBase, domainIdGain, participantIdGain } = ports;
  const offset = Math.max(ports.builtinUnicastOffset, ports.userUnicastOffset);
  const room = 65535 - portBase - domainIdGain * domainId - offset;
  // With the larger gain on the participant, domains interleave and never run into each other.
  const limit = domainIdGain > participantIdGain ? Math.min(room, domainIdGain - 1 - offset) : room;
  return Math.floor(limit / participantIdGain);
}

export function idRange(first: number, last: number): number[] {
  return Array.from({ length: Math.max(0, last - first + 1) }, (_, index) => first + index);
}

/** The ids in order, but those whose port is bound already come last: a bind that fails is slow. */
export async function likelyFreeFirst(domain: Domain, ids: number[]): Promise<number[]> {
  const bound = await boundPorts();
  const isBound = (id: number): boolean =>
    bound.has(metatrafficUnicastPort(domain.ports, domain.domainId, id));
  return [...ids.filter((id) => !isBound(id)), ...ids.filter(isBound)];
}

/**
 * Of any two participants the higher probes the lower, so all meet. One that takes a low id that fell
 * free would wait for the others' next round, so it also probes the ids whose ports it sees bound.
 */
export async function idsToProbe(domain: Domain, ownId: number): Promise<number[]> {
  const always = Math.max(ownId + MARGIN, domain.maxParticipantIndex ?? DEFAULT_MAX_PARTICIPANT_INDEX);
  // Linux lists a page at a time, and skips a row when an earlier socket closes between two pages.
  const bound = new Set([...(await boundPorts()), ...(await boundPorts())]);
  return idRange(0, maxParticipantId(domain)).filter(
    (id) => id <= always || bound.has(metatrafficUnicastPort(domain.ports, domain.domainId, id)),
  );
}
