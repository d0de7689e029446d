import { quote } from '../../core/text.js';

/** Enough of a GUID for a message: the start of its prefix and its entity id. */
const shortGuid = (guid: string): string => `${guid.slice(0, 8)}…${guid.slice(24)}`;

/** An endpoint in a message, after the word for its kind: its GUID, and its participant's name if that has one. */
export function nameEndpoint(guid: string, participantName: string | undefined): string {
  return shortGuid(guid) + (participantName === undefined ? '' : ` of participant ${quote(participantName)}`);
}

export const nameReader = (guid: string, participantName: string | undefined): string =>
  `reader ${nameEndpoint(guid, participantName)}`;
