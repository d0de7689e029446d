// Tells of a participant's own writers, as its directory does of all others.
import type { EndpointQos } from '../../qos/policies.js';
import type { EndpointTopic } from '../infrastructure/endpoints/endpoint-topic.js';

/** Called when a writer starts, changes its QoS, or closes. */
export type WriterWatcher = (
  writer: { readonly guid: string; readonly topic: EndpointTopic; effectiveQos(): EndpointQos },
  present: boolean,
) => void;

export class OwnWriters {
  readonly watchers = new Set<WriterWatcher>();

  readonly tell: WriterWatcher = (writer, present) => {
    for (const watcher of this.watchers) watcher(writer, present);
  };
}
