// Prints statuses under the names of the DDS specification's listener operations.
import type { Participant } from 'weft-dds';

export function printStatuses(participant: Participant): void {
  const print = (operation: string, { topic }: { topic: { name: string } }, detail: string): void =>
    console.log(`${operation}() topic: '${topic.name}'  type: 'ShapeType' : ${detail}`);
  const total = (status: { totalCount: number; totalCountChange: number }): string =>
    `(total = ${status.totalCount}, change = ${status.totalCountChange})`;
  const matched = (status: { currentCount: number; currentCountChange: number }): string =>
    `${status.currentCount} (change = ${status.currentCountChange})`;

  participant
    .on('publicationMatched', (status, writer) =>
      print('on_publication_matched', writer, `matched readers ${matched(status)}`),
    )
    .on('subscriptionMatched', (status, reader) =>
      print('on_subscription_matched', reader, `matched writers ${matched(status)}`),
    )
    .on('offeredIncompatibleQos', ({ reason }, writer) =>
      print('on_offered_incompatible_qos', writer, reason),
    )
    .on('requestedIncompatibleQos', ({ reason }, reader) =>
      print('on_requested_incompatible_qos', reader, reason),
    )
    .on('offeredDeadlineMissed', (status, writer) =>
      print('on_offered_deadline_missed', writer, total(status)),
    )
    .on('requestedDeadlineMissed', (status, reader) =>
      print('on_requested_deadline_missed', reader, total(status)),
    )
    .on('livelinessLost', (status, writer) => print('on_liveliness_lost', writer, total(status)))
    .on('livelinessChanged', ({ aliveCount, notAliveCount }, reader) =>
      print('on_liveliness_changed', reader, `(alive = ${aliveCount}, not_alive = ${notAliveCount})`),
    );
}
