import type { ParticipantData } from '../../discovery/data.js';

/** From the OMG's list of RTPS vendor ids. */
const VENDORS: Record<number, string> = {
  0x0101: 'RTI Connext',
  0x0102: 'OpenSplice',
  0x0103: 'OpenDDS',
  0x0106: 'CoreDX',
  0x010a: 'RTI Connext Micro',
  0x010f: 'Fast DDS',
  0x0110: 'Cyclone DDS',
  0x0112: 'RustDDS',
  0x0114: 'Dust DDS',
};

export function vendorName({ weft, vendorId }: ParticipantData): string {
  return weft ? 'Weft' : (VENDORS[vendorId] ?? `vendor ${vendorId >> 8}.${vendorId & 0xff}`);
}
