// The well-known UDP ports (RTPS 2.5, 9.6.2.3).

/** The terms of the port formulas. Every participant of a domain needs the same ones. */
export interface PortMapping {
  /** PB */
  portBase: number;
  /** DG */
  domainIdGain: number;
  /** PG */
  participantIdGain: number;
  /** d0 */
  builtinMulticastOffset: number;
  /** d1 */
  builtinUnicastOffset: number;
  /** d2 */
  userMulticastOffset: number;
  /** d3 */
  userUnicastOffset: number;
}

export const defaultPortMapping: Readonly<PortMapping> = {
  portBase: 7400,
  domainIdGain: 250,
  participantIdGain: 2,
  builtinMulticastOffset: 0,
  builtinUnicastOffset: 10,
  userMulticastOffset: 1,
  userUnicastOffset: 11,
};

function domainBase(ports: PortMapping, domainId: number): number {
  return ports.portBase + ports.domainIdGain * domainId;
}

export function metatrafficMulticastPort(ports: PortMapping, domainId: number): number {
  return domainBase(ports, domainId) + ports.builtinMulticastOffset;
}

export function metatrafficUnicastPort(ports: PortMapping, domainId: number, participantId: number): number {
  return domainBase(ports, domainId) + ports.builtinUnicastOffset + ports.participantIdGain * participantId;
}

export function userMulticastPort(ports: PortMapping, domainId: number): number {
  return domainBase(ports, domainId) + ports.userMulticastOffset;
}

export function userUnicastPort(ports: PortMapping, domainId: number, participantId: number): number {
  return domainBase(ports, domainId) + ports.userUnicastOffset + ports.participantIdGain * participantId;
}
