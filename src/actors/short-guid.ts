/** Enough of a GUID for a message: the start of its prefix and its entity id. */
export const shortGuid = (guid: string): string => `${guid.slice(0, 8)}…${guid.slice(24)}`;
