import { context, propagation, SpanKind, SpanStatusCode, trace } from '@opentelemetry/api';
import { MeterProvider, MetricReader } from '@opentelemetry/sdk-metrics';
import { InMemorySpanExporter, NodeTracerProvider, SimpleSpanProcessor } from '@opentelemetry/sdk-trace-node';
import * as names from '@opentelemetry/semantic-conventions/incubating';
import test from 'ava';
import { presets, t as types } from 'weft-dds';
import { contextOf, instrument } from 'weft-dds/otel';
import { createProducer, createWorker } from 'weft-dds/queue';
import { createClient, createServer, defineService } from 'weft-dds/rpc';
import {
  eventually,
  matchedPair,
  openDomain,
  overBothTransports,
  patience,
  Reading,
  reading,
  takeCount,
} from '../support/domain.js';

const qos = presets.lossless;
// For the context manager and the propagators. Each test has providers of its own.
new NodeTracerProvider().register();

class Collector extends MetricReader {
  async onForceFlush() {}
  async onShutdown() {}
}

function observe(participants, options) {
  const [exporter, collector] = [new InMemorySpanExporter(), new Collector()];
  const tracerProvider = new NodeTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] });
  const meterProvider = new MeterProvider({ readers: [collector] });
  const spans = () => exporter.getFinishedSpans();
  const pathOf = (span) => {
    const parent = spans().find((each) => each.spanContext().spanId === span.parentSpanContext?.spanId);
    return parent ? `${pathOf(parent)} > ${span.name}` : span.name;
  };
  return {
    spans,
    instruments: participants.map((each) => instrument(each, { tracerProvider, meterProvider, ...options })),
    paths: () => spans().map(pathOf).sort(),
    within: (work) =>
      tracerProvider.getTracer('test').startActiveSpan('root', (span) => work().finally(() => span.end())),
    async points(name) {
      const { resourceMetrics, errors } = await collector.collect();
      if (errors.length > 0) throw errors[0];
      const all = resourceMetrics.scopeMetrics.flatMap(({ metrics }) => metrics);
      return all.find(({ descriptor }) => descriptor.name === name)?.dataPoints ?? [];
    },
  };
}

overBothTransports(
  test,
  'a trace and its baggage go from a write to a loop, and on to a later writer',
  async (t, join) => {
    const { writer, reader, publishing, subscribing } = await matchedPair(join, { qos });
    const { spans, paths, within } = observe([publishing, subscribing]);
    const onward = await subscribing.createWriter(subscribing.createTopic('onward', Reading));
    const baggage = propagation.createBaggage({ tenant: { value: 'north' } });
    await context.with(propagation.setBaggage(context.active(), baggage), () =>
      within(() => writer.write(reading(1), { headers: { own: 'x' } })),
    );
    for await (const sample of reader) {
      t.is(sample.info.headers.own, 'x');
      t.is(propagation.getBaggage(contextOf(sample)).getEntry('tenant').value, 'north');
      await context.with(contextOf(sample), () => onward.write(sample.data));
      t.false(paths().includes('root > send topic > process topic'));
      break;
    }
    t.is(paths().at(-1), 'root > send topic > process topic > send onward');
    const [send, process] = ['send topic', 'process topic'].map((name) =>
      spans().find((span) => span.name === name),
    );
    t.deepEqual([send.kind, process.kind], [SpanKind.PRODUCER, SpanKind.CONSUMER]);
    t.like(process.attributes, {
      [names.ATTR_MESSAGING_SYSTEM]: 'dds',
      [names.ATTR_MESSAGING_DESTINATION_NAME]: 'topic',
      [names.ATTR_MESSAGING_OPERATION_NAME]: 'process',
      [names.ATTR_MESSAGING_OPERATION_TYPE]: names.MESSAGING_OPERATION_TYPE_VALUE_PROCESS,
      [names.ATTR_MESSAGING_CLIENT_ID]: subscribing.guidPrefix,
      [names.ATTR_MESSAGING_MESSAGE_ID]: `${writer.guid}:1`,
    });
  },
);

test('each way to write and to take has one span, and a failure shows', async (t) => {
  const type = types.struct('test::Blob', { id: types.key(types.uint32), bytes: types.bytes() });
  const { writer, reader, publishing, subscribing } = await matchedPair(await openDomain(t), { type, qos });
  const { spans, paths } = observe([publishing, subscribing]);
  writer.tryWrite({ id: 1, bytes: [] });
  await (await writer.loan({ id: 1, bytes: 100_000 })).publish();
  const moved = await writer.loan({ id: 1, bytes: 8 });
  moved.data.bytes = new Uint8Array(200_000);
  await moved.publish();
  await writer.dispose({ id: 1 });
  await eventually(() => reader.takeNextSample());
  await reader.waitForData(patience);
  reader.takeLoaned({ maxSamples: 1 }).return();
  await takeCount(reader, 2);
  const sent = ['dispose topic', 'send topic', 'send topic', 'send topic'];
  t.deepEqual(paths(), [...sent, ...sent.map((name) => `${name} > receive topic`)].sort());

  await t.throwsAsync(writer.write({ id: -1 }), { code: 'BAD_PARAMETER' });
  t.like(spans().at(-1), {
    status: { code: SpanStatusCode.ERROR },
    attributes: { 'error.type': 'invalid-sample' },
  });
  await t.throwsAsync(writer.write({ id: 1, bytes: [] }, { headers: new Map() }), {
    message: /plain object/,
  });
});

test('a trace context that has no room is left out, and the sample goes', async (t) => {
  const { writer, reader, publishing } = await matchedPair(await openDomain(t), { qos });
  const { spans } = observe([publishing]);
  const headers = { big: 'x'.repeat(1000) };
  await writer.write(reading(1), { headers });
  t.deepEqual((await takeCount(reader, 1))[0].info.headers, headers);
  t.like(spans()[0].events[0], {
    name: 'weft.header_left_out',
    attributes: { 'weft.header': 'traceparent' },
  });
});

test('what is filtered out, another participant, and all after a close are not traced', async (t) => {
  const { writer, reader, publishing, subscribing } = await matchedPair(await openDomain(t), { qos });
  const { paths, instruments } = observe([publishing], { filter: (name) => name !== 'fast' });
  t.throws(() => instrument(publishing), { message: /instrumented already/ });
  t.throws(() => instrument(subscribing, { filters: [] }), { code: 'BAD_PARAMETER' });
  await (await publishing.createWriter(publishing.createTopic('fast', Reading))).write(reading(0));
  await writer.write(reading(1));
  instruments[0].close();
  await writer.write(reading(2));
  const [first, second] = await takeCount(reader, 2);
  t.deepEqual([paths(), second.info.headers], [['send topic'], undefined]);
  t.is(trace.getSpanContext(contextOf(first)).traceId, first.info.headers.traceparent.split('-')[1]);
});

overBothTransports(test, 'a trace goes through a call and each attempt of a job', async (t, join) => {
  const all = await Promise.all([join(), join(), join()]);
  const [calling, serving, working] = all;
  const { spans, paths, within } = observe(all);
  const service = defineService('add', Reading, Reading);
  const producer = await createProducer(serving, serving.createTopic('jobs', Reading));
  await createWorker(working, working.createTopic('jobs', Reading), async (_job, { attempt }) => {
    if (attempt === 1) throw new RangeError('Not yet.');
  });
  await createServer(serving, service, async (request) => {
    if (request.seq === 0) throw new TypeError('No.');
    await producer.add(request);
    return request;
  });
  const client = await createClient(calling, service, { discoveryTime: patience.timeout });
  await within(() => client.call(reading(1), patience));
  await producer.drain(patience);
  const chain = ['root', 'call add', 'process add', 'send jobs', 'process jobs'].map((_, at, list) =>
    list.slice(0, at + 1).join(' > '),
  );
  t.deepEqual(paths(), [...chain, chain.at(-1)]);
  const attempts = spans().filter(({ name }) => name === 'process jobs');
  t.deepEqual(
    attempts.map(({ attributes }) => [attributes['weft.job.attempt'], attributes['error.type']]),
    [
      [1, 'RangeError'],
      [2, undefined],
    ],
  );

  await t.throwsAsync(client.call(reading(0), patience));
  t.deepEqual(
    spans()
      .slice(-2)
      .map(({ kind, attributes }) => [kind, attributes['error.type']]),
    [
      [SpanKind.SERVER, 'TypeError'],
      [SpanKind.CLIENT, 'handler-failed'],
    ],
  );
});

test("metrics have the conventions' names, and keep what a closed writer counted", async (t) => {
  const { writer, reader, publishing, subscribing } = await matchedPair(
    await openDomain(t, { sharedMemory: false }),
    { qos: presets.latest },
  );
  const { points } = observe([publishing, subscribing]);
  const values = async (name) => (await points(name)).map(({ value }) => value.count ?? value);
  for (const seq of [1, 2, 3]) {
    await writer.write(reading(seq));
    await eventually(() => reader.read().some(({ data }) => data.seq === seq));
  }
  t.deepEqual(await values('weft.reader.cached'), [1]);
  for await (const { data } of reader) if (data.seq === 3) break;
  for (const [name, expected] of [
    [names.METRIC_MESSAGING_CLIENT_SENT_MESSAGES, 3],
    [names.METRIC_MESSAGING_CLIENT_OPERATION_DURATION, 3],
    [names.METRIC_MESSAGING_CLIENT_CONSUMED_MESSAGES, 1],
    [names.METRIC_MESSAGING_PROCESS_DURATION, 1],
    ['weft.writer.sent', 3],
    ['weft.reader.received', 3],
    ['weft.reader.lost', 0],
    ['weft.reader.cached', 0],
  ])
    t.deepEqual(await values(name), [expected], name);
  const sent = (await points('weft.network.datagrams')).find(
    ({ attributes }) =>
      attributes['messaging.client.id'] === publishing.guidPrefix &&
      attributes['weft.traffic'] === 'userData',
  );
  t.true(sent.value >= 3);
  const second = await publishing.createWriter(writer.topic);
  await writer.close();
  await second.write(reading(4));
  t.deepEqual(await values('weft.writer.sent'), [4]);
  await publishing.close();
  t.deepEqual(await values(names.METRIC_MESSAGING_CLIENT_SENT_MESSAGES), [4]);
});
