// `weft security`, and the other commands with what it makes.
import fs from 'node:fs';
import path from 'node:path';
import test from 'ava';
import { openDomain, Reading, reading } from '../../support/domain.js';
import { temporaryFolder } from '../../support/security.js';
import { parseLines, weft } from '../../cli/command.js';

test('its files serve the library and the commands, and the doctor names a revoked peer', async (t) => {
  const keys = path.join(temporaryFolder(t), 'keys');
  const security = (verb, ...args) => weft(t, ['security', verb, keys, ...args], { env: { PATH: '' } }).done;
  t.like(await security('init'), { code: 0 });
  const added = await Promise.all([security('add', 'sensor', '--publish', 'a&b'), security('add', 'viewer')]);
  t.deepEqual(
    added.map(({ code }) => code),
    [0, 0],
  );
  const privateKeys = fs.readdirSync(keys, { recursive: true }).filter((file) => file.endsWith('key.pem'));
  t.deepEqual(
    privateKeys.map((file) => fs.statSync(path.join(keys, file)).mode & 0o777),
    Array(4).fill(0o600),
  );
  const refused = await Promise.all([security('init'), security('add', 'sensor'), security('add', '../out')]);
  t.deepEqual(
    refused.map(({ code }) => code),
    [2, 2, 2],
  );

  // With messages only signed, the type has to come by the secure type lookup.
  const governance = path.join(keys, 'governance.xml');
  fs.writeFileSync(governance, fs.readFileSync(governance, 'utf8').replace(/(<rtps_\w+>)ENCRYPT/, '$1SIGN'));
  t.like(await security('sign'), { code: 0 });
  // The doctor visits neighbouring domains, so this one is away from those that other tests claim.
  const domainId = 95;
  const join = await openDomain(t, { workers: false, domainId });
  const sensor = await join({ name: 'sensor', security: path.join(keys, 'sensor') });
  await t.throwsAsync(sensor.createWriter(sensor.createTopic('other', Reading)), {
    message: /not permitted/,
  });
  const qos = { durability: 'transientLocal' };
  await (await sensor.createWriter(sensor.createTopic('a&b', Reading), { qos })).write(reading(4));
  const env = { ...process.env, WEFT_SCOPE: 'host', WEFT_SECURITY: path.join(keys, 'viewer') };
  const asViewer = (...args) => weft(t, [...args, '--domain', domainId], { env }).done;
  t.deepEqual(parseLines((await asViewer('sub', 'a&b', '--count', 1)).stdout), [reading(4)]);

  t.like(await security('revoke', 'sensor'), { code: 0 });
  const { code, stdout } = await asViewer('doctor', '--wait', 2);
  t.regex(
    stdout.replace(/\s+/g, ' '),
    /Security problem Participant "sensor": The certificate of "CN=sensor" is revoked/,
  );
  t.is(code, 1);
});
