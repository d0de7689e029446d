import type { WriterQos } from '../../../qos/policies.js';

export interface EndpointOptions<Qos> {
  qos?: Qos;
  /** A profile from the participant's `profiles`, which `qos` then overrides. */
  profile?: string;
  /** From 1 to 16777215: how peers that use static discovery name the endpoint. */
  objectId?: number;
  /** Bytes in the writer's ring, or in the reader's inbox for UDP: a power of two from 16 KiB to 64 MiB. */
  ringSize?: number;
}

export interface WriterOptions extends EndpointOptions<WriterQos> {
  /** The GUID of the one reader that the writer may match, or the GUID prefix of the one participant whose readers it may. */
  directedTo?: string;
}

/** @internal */
export const ENDPOINT_OPTIONS = ['qos', 'profile', 'objectId', 'ringSize'];
