// It stalls its event loop, so it has a process to itself.
import fs from 'node:fs';
import ava from 'ava';
import { t as types } from 'weft-dds';
import { matchedPair, openDomain, patience, takeCount } from '../../support/domain.js';

const Frame = types.struct('test::Frame', { pixels: types.bytes() });
const SIZE = 400_000;
// The whole sample must fit the reader's socket, with what the system adds to each datagram.
const test = Number(fs.readFileSync('/proc/sys/net/core/rmem_max', 'utf8')) >= SIZE ? ava : ava.skip;

test("a busy thread reads a best-effort writer's last datagrams before it heeds the goodbye", async (t) => {
  const join = await openDomain(t, { workers: false, sharedMemory: false, maxDatagram: 1472 });
  const { writer, reader, publishing } = await matchedPair(join, {
    type: Frame,
    qos: { reliability: 'bestEffort', history: 'keepAll' },
  });
  const never = new Int32Array(new SharedArrayBuffer(4));
  const stalls = setInterval(() => Atomics.wait(never, 0, 0, 25), 1);
  t.teardown(() => clearInterval(stalls));
  void writer.write({ pixels: new Uint8Array(SIZE) });
  await publishing.close(patience);
  const [{ data }] = await takeCount(reader, 1);
  clearInterval(stalls);
  t.is(data.pixels.length, SIZE);
});
