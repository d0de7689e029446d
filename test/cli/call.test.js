import test from 'ava';
import { t as types } from 'weft-dds';
import { createServer, defineService } from 'weft-dds/rpc';
import { openDomain } from '../support/domain.js';
import { CONTROL, HOSTILE, parseLines, weftIn } from './command.js';

const Request = types.struct('test::Ask', { count: types.int32 });
const Reply = types.struct('test::Answer', { id: types.int64, tenant: types.string() });

test('call learns the types and the partition, and prints replies and failures', async (t) => {
  const join = await openDomain(t);
  const handler = async function* ({ count }, { headers }) {
    for (let id = 0n; id < count; id++) yield { id, tenant: headers.tenant };
    if (count === 0) throw new Error(HOSTILE);
  };
  await createServer(await join(), defineService('shop/ids', Request, Reply), handler, { partition: 'east' });
  const call = (...args) => weftIn(t, join)(['call', '--timeout', 60, ...args]).done;

  const streamed = await call('shop/ids', '{"count":2}', '-H', 'tenant=a=b');
  t.like(streamed, { code: 0, stderr: '' });
  t.deepEqual(
    parseLines(streamed.stdout).map(({ id, tenant }) => `${id} ${tenant}`),
    ['0 a=b', '1 a=b'],
  );

  const [thrown, unfit, absent] = await Promise.all([
    call('shop/ids'),
    call('shop/ids', '{"count":"x"}'),
    call('shop/id', '-t', 0.5),
  ]);
  t.deepEqual([thrown.code, unfit.code, absent.code], [1, 2, 1]);
  t.regex(thrown.stderr, /handler of "shop\/ids" failed/);
  t.notRegex(thrown.stderr, CONTROL);
  t.regex(unfit.stderr, /For example: \{"count":0\}/);
  t.regex(absent.stderr, /No server of "shop\/id"/);
});
