import test from 'ava';
import { ACKNACK, ACKNACK_BATCH } from '../../dist/src/rtps/messages/wire.js';
import { dataBatch, fromConnext, heartbeatBatch } from './batches.js';
import { range, Rig, submessagesOf } from './rig.js';

const plain = (count) => range(1, count).map(() => ({ payload: '0000002a' }));

function connextWriter(reliable = true) {
  const rig = new Rig({ isWeft: false });
  const [changes, answers] = [[], []];
  const deliver = (_guid, change) => {
    if (reader.room-- <= 0) return false;
    const payload = Buffer.from(change.bytes.subarray(change.start, change.end)).toString('hex');
    return changes.push({ ...change, payload }) > 0;
  };
  const writer = rig.writer({ reliable });
  const reader = rig.reader({ deliver, reliable });
  rig.addWriter(reader, writer);
  rig.network.tap = ({ bytes }) => answers.push(...submessagesOf(bytes)) < 0;
  const receive = (body) => {
    reader.engine.receive(fromConnext(writer.prefix, body), writer.host.locator, rig.network.now);
    rig.network.flush();
  };
  const seqs = () => changes.map(({ seq }) => seq);
  return { rig, reader, changes, answers, receive, seqs, ids: `00000000${writer.guid.slice(24)}` };
}

test('each sample of a batch arrives with its own number, time, state and payload', (t) => {
  const { changes, receive, ids } = connextWriter();
  const samples = [
    { payload: '00000001', seconds: 7 },
    { payload: '0000000200000003' },
    { payload: '00000004', seconds: 9, disposes: true },
  ];
  receive(dataBatch(ids, 1, 1, samples));
  t.like(changes, [
    { seq: 1, timestamp: 7500, status: 0, keyOnly: false, payload: '0000000000000001' },
    { seq: 2, timestamp: 7500, status: 0, keyOnly: false, payload: '000000000000000200000003' },
    { seq: 3, timestamp: 9500, status: 1, keyOnly: true, payload: '0000000000000004' },
  ]);
});

test('a missing batch is asked for by its own number, and the samples stay in order', (t) => {
  const { answers, receive, seqs, ids, reader } = connextWriter();
  receive(dataBatch(ids, 1, 1, plain(3)) + dataBatch(ids, 3, 8, plain(2)));
  answers.length = 0;
  receive(heartbeatBatch(ids, [1, 3], [1, 9], 1));
  const { id, body } = answers.findLast((answer) => [ACKNACK, ACKNACK_BATCH].includes(answer.id));
  t.deepEqual([id, body.readUInt32LE(12), body.readUInt32LE(20)], [ACKNACK_BATCH, 2, 2 ** 31]);
  t.deepEqual(seqs(), range(1, 3));
  receive(dataBatch(ids, 2, 4, plain(4)));
  t.deepEqual([seqs(), reader.lost], [range(1, 9), 0]);
});

test('a batch that finds too little room goes on where it stopped', (t) => {
  const { rig, receive, seqs, ids, reader } = connextWriter();
  reader.room = 2;
  receive(dataBatch(ids, 1, 1, plain(5)));
  t.deepEqual(seqs(), [1, 2]);
  reader.room = Infinity;
  reader.rtps.resume(rig.network.now);
  t.deepEqual(seqs(), range(1, 5));
});

test('a lost batch counts as all the samples that it held', (t) => {
  const { receive, seqs, ids, reader } = connextWriter(false);
  receive(dataBatch(ids, 1, 1, plain(2)));
  receive(dataBatch(ids, 3, 10, plain(1)));
  t.deepEqual([seqs(), reader.lost], [[1, 2, 10], 7]);
});

test('a batch whose samples do not fit in it is counted, and the stream goes on', (t) => {
  const { receive, seqs, ids, reader } = connextWriter();
  receive(dataBatch(ids, 1, 1, plain(1)).replace('0000000400000004', '000000047fffffff'));
  receive(dataBatch(ids, 2, 2, plain(1)));
  t.deepEqual([seqs(), reader.lost, reader.engine.counters.malformed], [[2], 1, 1]);
});
