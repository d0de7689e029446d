import test from 'ava';
import { domainsInUse } from 'weft-dds';
import { openDomain } from '../support/domain.js';

test('a domain is in use while it has a participant', async (t) => {
  const join = await openDomain(t);
  const participant = await join();
  t.true((await domainsInUse()).includes(join.domainId));
  await participant.close();
  t.false((await domainsInUse()).includes(join.domainId));
});
