// Follows one participant through its diagnostics channels: its endpoints as they are made, and its calls and jobs.
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import {
  context,
  metrics,
  ROOT_CONTEXT,
  SpanKind,
  trace,
  type MeterProvider,
  type TracerProvider,
} from '@opentelemetry/api';
import { checkOptions, refuse } from '../../core/checks.js';
import { ddsError } from '../../core/errors.js';
import type { DiagnosticsChannels, Participant, Reader, Writer } from '../../index.js';
import { observeCounters } from './counters.js';
import { traceReader, traceWriter } from './endpoints.js';
import { ending, extract, inject, Operations, subjectOf, type Subject } from './operations.js';

export interface InstrumentOptions {
  /** Default: the one that is registered with `@opentelemetry/api`. */
  tracerProvider?: TracerProvider;
  /** Default: the one that is registered with `@opentelemetry/api` by now. */
  meterProvider?: MeterProvider;
  /** Whether to trace the topic, service or queue of this name. One that is not traced costs nothing. Default: all. */
  filter?: (name: string) => boolean;
}

export interface Instrumentation extends Disposable {
  /** Stops the spans and the metrics. It happens by itself when the participant closes. */
  close(): void;
}

/** What `weft-dds/rpc` and `weft-dds/queue` publish, as far as it is needed here. */
interface Traced {
  readonly participant: Participant;
  readonly name: string;
  readonly headers: Record<string, string>;
  readonly around: ((run: () => Promise<unknown>) => Promise<unknown>)[];
  readonly group?: string;
  readonly attempt?: number;
}

const SCOPE = 'weft-dds';
const rpcOf = (name: string): Record<string, string> => ({ 'rpc.system': 'dds', 'rpc.method': name });

const SUBJECTS: Record<string, (traced: Traced) => Subject> = {
  'weft:call': ({ name }) => subjectOf('call', 'send', name, rpcOf(name), SpanKind.CLIENT),
  'weft:call:handler': ({ name }) => subjectOf('process', 'process', name, rpcOf(name), SpanKind.SERVER),
  'weft:job': ({ name }) => subjectOf('send', 'send', name),
  'weft:job:handler': ({ name, group }) =>
    subjectOf('process', 'process', name, group ? { 'messaging.consumer.group.name': group } : {}),
};

const instrumented = new WeakSet<Participant>();

/** The endpoints behind calls and jobs. Those have spans of their own, and their headers must stay as they are. */
function isBehindLayer({ qos, topic }: Writer | Reader): boolean {
  return (
    topic.typeName === 'weft::PendingJob' ||
    Buffer.from(qos.userData).toString('latin1').startsWith('weft-link/')
  );
}

function traceLayer(traced: Traced, subject: Subject, operations: Operations): void {
  const { headers, attempt } = traced;
  const isSent = subject.type === 'send';
  traced.around.push((run) => {
    const parent = isSent ? context.active() : extract(ROOT_CONTEXT, headers);
    const operation = operations.start(
      subject,
      parent,
      attempt === undefined ? undefined : { 'weft.job.attempt': attempt },
    );
    if (isSent) inject(operation.context, headers);
    return ending(operation, () => context.with(operation.context, run));
  });
}

/** Traces the participant's writes, reads, calls and jobs, now and later, and reports its counters as metrics. */
export function instrument(participant: Participant, options: InstrumentOptions = {}): Instrumentation {
  if (typeof participant?.counters !== 'function')
    refuse('The participant', participant, 'what createParticipant() resolves to');
  checkOptions('instrument()', options, ['tracerProvider', 'meterProvider', 'filter']);
  const {
    tracerProvider = trace.getTracerProvider(),
    meterProvider = metrics.getMeterProvider(),
    filter = () => true,
  } = options;
  if (typeof tracerProvider?.getTracer !== 'function')
    refuse('tracerProvider', tracerProvider, 'a TracerProvider');
  if (typeof meterProvider?.getMeter !== 'function')
    refuse('meterProvider', meterProvider, 'a MeterProvider');
  if (typeof filter !== 'function') refuse('filter', filter, 'a function');
  if (participant.closed) throw ddsError('closed', 'The participant is closed.');
  if (instrumented.has(participant))
    throw ddsError(
      'already-exists',
      'The participant is instrumented already. Close that instrumentation first.',
    );

  const { guidPrefix, domainId } = participant;
  const client = { 'messaging.client.id': guidPrefix, 'weft.domain.id': domainId };
  const meter = meterProvider.getMeter(SCOPE);
  const operations = new Operations(tracerProvider.getTracer(SCOPE), meter, client);
  const restorers = new WeakMap<Writer | Reader, () => void>();
  const endpoints = (): (Writer | Reader)[] => [...participant.writers, ...participant.readers];

  function traceEndpoint(endpoint: Writer | Reader | undefined): void {
    if (!endpoint || restorers.has(endpoint) || isBehindLayer(endpoint) || !filter(endpoint.topic.name))
      return;
    restorers.set(
      endpoint,
      'write' in endpoint ? traceWriter(endpoint, operations) : traceReader(endpoint, operations),
    );
  }

  const listeners: Record<string, (message: unknown) => void> = {
    'weft:endpoint'(message) {
      const { guid } = message as DiagnosticsChannels['weft:endpoint'];
      if (guid.startsWith(guidPrefix)) traceEndpoint(endpoints().find((endpoint) => endpoint.guid === guid));
    },
    // Another participant may have the same prefix, in another domain.
    'weft:close': () => void (participant.closed && close()),
  };
  for (const [name, subject] of Object.entries(SUBJECTS)) {
    listeners[`tracing:${name}:start`] = (message) => {
      const traced = message as Traced;
      if (traced.participant === participant && filter(traced.name))
        traceLayer(traced, subject(traced), operations);
    };
  }

  endpoints().forEach(traceEndpoint);
  let stopCounters: (() => void) | undefined = observeCounters(participant, meter, client);
  for (const [name, listener] of Object.entries(listeners)) subscribe(name, listener);
  instrumented.add(participant);

  function close(): void {
    if (!stopCounters) return;
    stopCounters();
    stopCounters = undefined;
    for (const [name, listener] of Object.entries(listeners)) unsubscribe(name, listener);
    for (const endpoint of endpoints()) restorers.get(endpoint)?.();
    instrumented.delete(participant);
  }

  return { close, [Symbol.dispose]: close };
}
