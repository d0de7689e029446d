// Events on node:diagnostics_channel. A message is plain data, and is made only when someone subscribes.
import { channel, type Channel } from 'node:diagnostics_channel';
import type { Statuses, Totals } from './statuses.js';

interface OfParticipant {
  readonly domainId: number;
  readonly guidPrefix: string;
}

interface OfEndpoint extends OfParticipant {
  readonly kind: 'writer' | 'reader';
  readonly guid: string;
  readonly topicName: string;
}

/** The message of each of Weft's channels of `node:diagnostics_channel`. */
export interface DiagnosticsChannels {
  'weft:open': OfParticipant;
  'weft:close': OfParticipant;
  'weft:endpoint': OfEndpoint;
  'weft:match': OfEndpoint & { readonly remote: string };
  'weft:unmatch': OfEndpoint & { readonly remote: string };
  'weft:mismatch': OfEndpoint & { readonly remote: string; readonly cause: string; readonly reason: string };
  'weft:loss': OfEndpoint & { readonly count: number };
  'weft:warning': OfParticipant & { readonly level: 'warning' | 'error'; readonly message: string };
}

type Name = keyof DiagnosticsChannels;

interface Reporter {
  readonly config: { readonly prefix: string; readonly domain: { readonly domainId: number } };
}

/** Node holds a channel only weakly. */
const channels: Partial<Record<Name, Channel>> = {};

/** @internal Subscribers run once this stack has unwound, so that they cannot re-enter an entity in mid-change. */
export function publish<N extends Name>(
  name: N,
  { config }: Reporter,
  details: Omit<DiagnosticsChannels[N], keyof OfParticipant>,
): void {
  const target = (channels[name] ??= channel(name));
  if (!target.hasSubscribers) return;
  const message = { domainId: config.domain.domainId, guidPrefix: config.prefix, ...details };
  queueMicrotask(() => target.publish(message));
}

type Changes = Partial<Totals<'publicationMatched'> & Totals<'subscriptionMatched'>>;

/** @internal Publishes the changes of an endpoint's status that have a channel. */
export function publishStatus(
  source: Reporter,
  endpoint: Omit<OfEndpoint, keyof OfParticipant>,
  status: keyof Statuses,
  { totalCount = 0, currentCount = 0, lastPublicationHandle, lastSubscriptionHandle }: Changes,
): void {
  if (status === 'sampleLost') return publish('weft:loss', source, { ...endpoint, count: totalCount });
  const remote = lastPublicationHandle ?? lastSubscriptionHandle;
  if (currentCount === 0 || remote === undefined) return;
  publish(currentCount > 0 ? 'weft:match' : 'weft:unmatch', source, { ...endpoint, remote });
}
