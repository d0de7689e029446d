// Which of two writers' changes counts for an instance. Readers and the durability service must agree on it.

/** DDS 1.4, 2.2.3.9.2. Equal strengths go to the lower GUID. */
export function outranks(strength: number, guid: string, otherStrength: number, otherGuid: string): boolean {
  return strength > otherStrength || (strength === otherStrength && guid < otherGuid);
}

/** DDS 1.4, 2.2.3.17. Equal timestamps go to the lower GUID, and within one writer to the later change. */
export function supersedes(
  timestamp: number,
  guid: string,
  lastTimestamp: number,
  lastGuid: string,
): boolean {
  return timestamp > lastTimestamp || (timestamp === lastTimestamp && guid <= lastGuid);
}
