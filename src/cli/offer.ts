// The QoS with which one writer satisfies the readers that are there.
import { presets, type WriterQos } from '../index.js';
import type { RemoteReader } from './domain.js';
import { nameWithin } from './partitions.js';

export function offerFor(readers: readonly RemoteReader[], partition: string[] | undefined): WriterQos {
  const requests = readers.map(({ qos }) => qos);
  type Request = (typeof requests)[number];
  /** The last of `kinds` that any reader asks for, or else the first. */
  const strongest = <K>(kinds: readonly K[], kindOf: (request: Request) => K): K =>
    kinds.findLast((kind) => requests.some((request) => kindOf(request) === kind)) ?? kinds[0];
  const shortest = (durationOf: (request: Request) => number): number =>
    requests.reduce((least, request) => Math.min(least, durationOf(request)), Infinity);
  const accepted = (['xcdr1', 'xcdr2'] as const).filter((kind) =>
    requests.every(({ dataRepresentation }) => dataRepresentation.includes(kind)),
  );
  const exclusive = requests.filter(({ ownership }) => ownership.kind === 'exclusive');
  const names = [...new Set(requests.map((request) => nameWithin(request.partition)))].sort();

  return {
    ...presets.lossless,
    partition: partition ?? (names.some(Boolean) ? names : []),
    durability: strongest(
      ['volatile', 'transientLocal', 'transient', 'persistent'] as const,
      ({ durability }) => durability.kind,
    ),
    // The two kinds exclude each other, so the majority decides.
    ownership: exclusive.length * 2 > requests.length ? 'exclusive' : 'shared',
    deadline: shortest(({ deadline }) => deadline),
    liveliness: {
      kind: strongest(
        ['automatic', 'manualByParticipant', 'manualByTopic'] as const,
        ({ liveliness }) => liveliness.kind,
      ),
      leaseDuration: shortest(({ liveliness }) => liveliness.leaseDuration),
    },
    destinationOrder: strongest(
      ['byReceptionTimestamp', 'bySourceTimestamp'] as const,
      ({ destinationOrder }) => destinationOrder.kind,
    ),
    presentation: {
      accessScope: strongest(
        ['instance', 'topic', 'group'] as const,
        ({ presentation }) => presentation.accessScope,
      ),
      coherentAccess: requests.some(({ presentation }) => presentation.coherentAccess),
      orderedAccess: requests.some(({ presentation }) => presentation.orderedAccess),
    },
    dataRepresentation: accepted.length === 1 ? accepted : [],
    // The end of the input does not mean that its instances have ceased to exist.
    writerDataLifecycle: { autodisposeUnregisteredInstances: false },
  };
}
