import ava from 'ava';
import { needingNamespaces } from '../support/namespaces.js';
import { openBox } from '../survival/box.js';
import { sendMillions } from '../survival/millions.js';

const test = needingNamespaces(ava);

test.serial('for ten million samples in shared memory, the kernel counts only discovery', async (t) => {
  const box = await openBox(t, '64m');
  await sendMillions(t, { domainId: 0, sharedMemory: true }, box);
  const { datagrams, bytes } = box.traffic();
  t.log(`${datagrams} datagrams, ${bytes} bytes.`);
  t.true(bytes < 1e6);
});
