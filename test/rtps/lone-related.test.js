import test from 'ava';
import { readInlineQos, writeInlineQos } from '../../dist/src/rtps/messages/inline-qos.js';
import { readLoneRelated, writeLoneRelated } from '../../dist/src/rtps/messages/lone-related.js';

test('the short way with a related identity agrees with the general one', (t) => {
  for (const seq of [0, 1, 2 ** 31, 2 ** 32 + 5, Number.MAX_SAFE_INTEGER]) {
    for (const guid of ['0'.repeat(32), 'f'.repeat(32), `${'f'.repeat(31)}0`, '0123456789abcdef'.repeat(2)]) {
      const identity = { publicationHandle: guid, sequenceNumber: seq };
      const bytes = writeInlineQos({ related: { guid, seq } });
      t.deepEqual(writeLoneRelated(identity), bytes);
      t.deepEqual([readLoneRelated(bytes), readInlineQos(bytes).related], [identity, { guid, seq }]);
    }
  }
  t.is(readLoneRelated(writeInlineQos({ others: [{ id: 0x83, value: new Uint8Array(52) }] })), undefined);
});
