import type { ParticipantLiveliness } from '../../../discovery/data.js';

/** How a participant's readers hear that writers in other participants are alive. */
export class Assertions {
  /** Told when a participant asserts the liveliness of its writers. */
  readonly watchers = new Set<(prefix: string, kind: ParticipantLiveliness, isProtected: boolean) => void>();
  /**
   * What renews the lease of each writer of another vendor that is manual by participant. Unlike Weft's, those
   * participants send no assertion when one of their writers writes.
   */
  readonly manualWriters = new Map<{ readonly guid: string }, () => void>();
}
