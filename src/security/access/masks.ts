// The governance as announcements show it, so that peers can tell whether theirs is the same
// (DDS Security 1.1, 7.2.7, 7.2.8, 9.4.2.4 and 9.4.2.6).
import type { SecurityInfo } from '../../discovery/data.js';
import type { DomainRule, TopicRule } from '../plugins.js';

const VALID = 2 ** 31;

const maskOf = (bits: boolean[]): number =>
  bits.reduce((mask, bit, at) => mask + Number(bit) * 2 ** at, VALID);

export function participantInfo({ rtps, discovery, liveliness }: DomainRule): SecurityInfo {
  const parts = [rtps, discovery, liveliness];
  return [
    maskOf(parts.map(({ kind }) => kind !== 'none')),
    maskOf([...parts.map(({ kind }) => kind === 'encrypt'), ...parts.map(({ origin }) => origin)]),
  ];
}

export function endpointInfo(rule: TopicRule): SecurityInfo {
  const { controls, protectsDiscovery, protectsLiveliness, metadata, data } = rule;
  const protects = [metadata.kind !== 'none', data.kind !== 'none', data.kind === 'encrypt'];
  return [
    maskOf([controls.reader, controls.writer, protectsDiscovery, ...protects, protectsLiveliness]),
    maskOf([metadata.kind === 'encrypt', data.kind === 'encrypt', metadata.origin]),
  ];
}

/** A peer that leaves a mask out is still held to this participant's governance. */
export function agrees(ours: SecurityInfo, theirs: SecurityInfo | undefined): boolean {
  return theirs?.every((mask, index) => mask < VALID || mask === ours[index]) ?? true;
}
