// What messages say of who was looked for, and who was found.
import { hostname } from 'node:os';
import path from 'node:path';
import test from 'ava';
import { eventually, openDomain, patience, Reading } from '../../support/domain.js';

test('a participant is named for its program, process and host, here and at its peers', async (t) => {
  const join = await openDomain(t);
  const [unnamed, named] = [await join(), await join({ name: 'pump' })];
  const host = hostname().split('.')[0].slice(0, 30);
  t.is(unnamed.name, `${path.basename(process.argv[1])}:${process.pid}@${host}`);
  t.is((await eventually(async () => (await named.diagnose()).peers[0])).name, unnamed.name);

  await unnamed.createWriter(unnamed.createTopic('topic', Reading), { qos: { reliability: 'bestEffort' } });
  await named.createReader(named.createTopic('topic', Reading), { qos: { reliability: 'reliable' } });
  await eventually(() => join.log.length === 2, patience.timeout);
  for (const { name } of [unnamed, named])
    t.true(join.log.some((message) => message.includes(`of participant "${name}"`)));
  await named.close();
  t.throws(() => named.createTopic('late', Reading), { message: 'Participant "pump" is closed.' });
});

test('a wait that finds nobody names the domain, the tag and the addresses', async (t) => {
  const join = await openDomain(t);
  await join();
  const participant = await join({
    name: 'lonely',
    discovery: { domainTag: 'blue' },
    peers: ['127.0.0.2:9'],
  });
  const writer = await participant.createWriter(participant.createTopic('topic', Reading));
  const first = 7410 + 250 * join.domainId;
  const options = { timeout: 0 };
  for (const wait of [
    () => writer.waitForReaders(1, options),
    () => participant.findTopic('other', options),
  ]) {
    const { message } = await t.throwsAsync(wait, { code: 'TIMEOUT' });
    t.regex(message, new RegExp(`in domain ${join.domainId} with scope 'host' and the domain tag "blue"`));
    t.regex(message, new RegExp(`"lonely" tried 127.0.0.2:9, .*127.0.0.1:${first}-${first + 30}\\.`));
  }
});
