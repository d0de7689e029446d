// A participant's announcement as a handshake signs it: a big-endian parameter list (DDS Security 1.1, 9.3.2.5.1).
import { ByteWriter, type Parameter } from '../../core/bytes.js';
import type { Context } from '../../discovery/context.js';
import type { ParticipantData, SecurityInfo } from '../../discovery/data.js';
import { ReceivedList } from '../../discovery/parameters.js';
import { participantParameters, readParticipant } from '../../discovery/participant-wire.js';
import { PID_PROPERTIES, readProperties } from '../../discovery/private-wire.js';
import { writeParameters } from '../../rtps/messages/parameter-list.js';
import * as pid from '../../rtps/messages/pids.js';
import { VENDOR_UNKNOWN } from '../../rtps/messages/wire.js';
import { Refusal } from '../plugins.js';
import { BigEndianWriter, writeToken, type Token } from '../tokens.js';

const PL_CDR_BE = Uint8Array.of(0, 2, 0, 0);

type Writer = () => ByteWriter;

export function tokenParameters(
  identity: Token,
  permissions: Token,
  info: SecurityInfo,
  writer: Writer,
): Parameter[] {
  return [
    { id: pid.PID_IDENTITY_TOKEN, value: writeToken(writer(), identity).finish() },
    { id: pid.PID_PERMISSIONS_TOKEN, value: writeToken(writer(), permissions).finish() },
    { id: pid.PID_PARTICIPANT_SECURITY_INFO, value: writer().u32(info[0]).u32(info[1]).finish() },
  ];
}

export const littleEndian: Writer = () => new ByteWriter();
export const bigEndian: Writer = () => new BigEndianWriter();

/** `tokens` are big-endian already. */
export function writeSignedData(
  local: ParticipantData,
  tokens: Parameter[],
  { options }: Context,
): Uint8Array {
  const announcement = { data: { ...local, security: { tokens } }, domainTag: options.domainTag };
  return writeParameters(
    participantParameters({ ...announcement, bestEffortMessages: false }, bigEndian),
    bigEndian(),
  );
}

/** An announcement that has come in a way that cannot be forged. Throws `Refusal` or `MalformedError`. */
export function readTrustedData(
  payload: Uint8Array,
  { prefix, domainId }: ParticipantData,
  { limits, options }: Context,
): ParticipantData {
  const list = new ReceivedList(payload, limits);
  const vendor = Buffer.from(list.reader(pid.PID_VENDOR_ID)?.bytes(2) ?? [0, 0]).readUInt16BE();
  const vendorId = readProperties(list.value(PID_PROPERTIES)) ? VENDOR_UNKNOWN : vendor;
  const { data, domainTag } = readParticipant(payload, { vendorId, domainId }, limits);
  if (data.prefix === prefix && data.domainId === domainId && domainTag === options.domainTag) return data;
  throw new Refusal('invalid', 'It has signed the announcement of another participant or domain.');
}

export const withEncapsulation = (signed: Uint8Array): Uint8Array => Buffer.concat([PL_CDR_BE, signed]);
