// The default size of a writer's ring or a reader's inbox.
import { MIN_CAPACITY } from '../../../ring/layout.js';
import type { EndpointQos } from '../../../qos/policies.js';

/** Lets a keep-all stream run on while its other end sleeps or waits for a core. */
const LARGE = 2 ** 20;
/** The samples that a keep-last ring holds at least, so that a reader survives a burst. */
const BURST = 2048;
const RECORD_OVERHEAD = 40;

/** The one endpoint of this thread that has a large ring in `/dev/shm`, of which a container has 64 MB. */
let largeSharedOwner: object | undefined;

export interface RingRequest {
  readonly owner: object;
  readonly qos: EndpointQos;
  /** Counts the participant's endpoints from 1. */
  readonly rank: number;
  readonly shared: boolean;
  readonly maxSampleSize: number;
  readonly memoryBudget: number;
}

/** A participant's first endpoints get the largest rings. A thousand that large would crowd memory and caches. */
export function defaultCapacity({
  owner,
  qos,
  rank,
  shared,
  maxSampleSize,
  memoryBudget,
}: RingRequest): number {
  const keepAll = qos.history.kind === 'keepAll';
  const large = keepAll && rank <= 8 && !(shared && largeSharedOwner);
  const wanted = Math.min(
    large ? LARGE : rank <= 32 ? 2 ** 18 : rank <= 128 ? 2 ** 16 : 2 ** 15,
    keepAll ? Infinity : 2 ** Math.ceil(Math.log2((maxSampleSize + RECORD_OVERHEAD) * BURST)),
    qos.resourceLimits.maxBytes,
    memoryBudget / 32,
  );
  if (shared && wanted === LARGE) largeSharedOwner = owner;
  return Math.max(MIN_CAPACITY, 2 ** Math.floor(Math.log2(wanted)));
}

export function releaseCapacity(owner: object): void {
  if (largeSharedOwner === owner) largeSharedOwner = undefined;
}
