import { quote } from '../../core/text.js';

/** Enough of a GUID for a message: the start of its prefix and its entity id. */
export const shortGuid = (guid: string): string => `${guid.slice(0, 8)}…${guid.slice(24)}`;

/** A reader in a warning, with its participant's name if that has one. */
export function nameReader(guid: string, participantName: string | undefined): string {
  const owner = participantName === undefined ? '' : ` of participant ${quote(participantName)}`;
  return `reader ${shortGuid(guid)}${owner}`;
}
