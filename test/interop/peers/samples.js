import { t as types } from 'weft-dds';

const members = { name: types.key(types.string()), seq: types.uint32, payload: types.bytes() };
/** The types of peer.idl. */
export const peerTypes = {
  final: types.struct('peer::Sample', members, { extensibility: 'final' }),
  appendable: types.struct('peer::OpenSample', members),
};

/** A sample whose payload a peer finds intact. */
export function peerSample(seq, { name = 'a', size = 0 } = {}) {
  const payload = new Uint8Array(size);
  for (let index = 0; index < size; index++) payload[index] = (seq + index) % 251;
  return { name, seq, payload };
}
