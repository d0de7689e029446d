/** The samples that reached a reader, or were held back for it, and that the application never got: by reason. */
export interface DroppedSamples {
  /** A newer sample took its place in a keep-last history before it was read. */
  replaced: number;
  /** Its lifespan ended before it was read. */
  expired: number;
  /** It did not pass the content filter or the time-based filter. */
  filtered: number;
  /** Its source timestamp was older than its instance's, under `destinationOrder: 'bySourceTimestamp'`. */
  older: number;
  /** A stronger writer owned its instance. */
  notOwner: number;
  /** It was passed on with the identity of a sample that the reader has had. */
  repeated: number;
  /** `readerDataLifecycle` removed it before it was read. */
  purged: number;
  /** It did not fit the reader's type. These also count as lost. */
  undecodable: number;
  /** Its coherent set was not whole. These also count as lost. */
  incomplete: number;
}

/** @internal */
export function noDrops(): DroppedSamples {
  return {
    replaced: 0,
    expired: 0,
    filtered: 0,
    older: 0,
    notOwner: 0,
    repeated: 0,
    purged: 0,
    undecodable: 0,
    incomplete: 0,
  };
}
