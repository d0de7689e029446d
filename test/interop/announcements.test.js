// What Weft learns from other vendors' announcements, and which of its types it describes to each.
import fs from 'node:fs';
import { fileURLToPath } from 'node:url';
import test from 'ava';
import { eventually } from '../support/domain.js';
import { createLab } from '../support/namespaces.js';
import { LATER_CYCLONE, needingPeers, startPeer } from './peers/peers.js';

const run = needingPeers(test) === test ? test.serial : test.skip;
const AGENT = fileURLToPath(new URL('peers/announce-agent.js', import.meta.url));
const MEMBERS = '@key name,seq,payload';

const expectations = {
  cyclone: { vendorId: 0x0110, type: MEMBERS, described: ['plain'] },
  fastdds: { vendorId: 0x010f, type: 'UNSUPPORTED', described: ['plain'] },
  fastdds3: { vendorId: 0x010f, type: MEMBERS, described: ['plain'] },
};
if (LATER_CYCLONE) {
  const header = fs.readFileSync(`${LATER_CYCLONE}/include/dds/version.h`, 'utf8');
  const recursive = header.includes('DDS_VERSION "11.0.') ? [] : ['forest', 'tree'];
  expectations.laterCyclone = { ...expectations.cyclone, described: ['plain', 'small', ...recursive].sort() };
}

for (const [vendor, { vendorId, type, described }] of Object.entries(expectations)) {
  run(
    `the built-in topics show ${vendor} as it is, and it is told of the types that it can take`,
    async (t) => {
      const host = createLab(t).host({ loopbackMulticast: true });
      const capture = await host.capture('lo');
      const peer = await startPeer(host, vendor);
      const agent = host.node(AGENT);
      await Promise.all([peer.writer({ topic: 'theirs' }), peer.reader({ topic: 'theirs' })]);
      const lines = () =>
        agent.output.stdout
          .split('\n')
          .slice(0, -1)
          .map((line) => JSON.parse(line));
      const [participant, ...endpoints] = await Promise.all(
        ['DCPSParticipant', 'DCPSPublication', 'DCPSSubscription'].map((name) =>
          eventually(() => lines().find(({ builtin }) => builtin === name)),
        ),
      );
      if (vendorId === 0x0110) {
        for (const topic of described) t.is((await peer.resolve(topic)).name.toLowerCase(), topic);
      }

      // The capture file lags behind, and may be read while it grows.
      const announcements = `rtps.vendorId == 0x5746 && rtps.sm.wrEntityId == 0x000003c2 && rtps.param.topicName`;
      const topicsIn = (filter) => [
        ...new Set(capture.read(filter, ['rtps.param.topicName']).flat().join().split(',')),
      ];
      await eventually(() => topicsIn(announcements).length === 4);
      const sockets = await host.spawn(['ss', '-Hlunp']).done;
      await capture.stop();

      const fields = ['rtps.version.major', 'rtps.version.minor'];
      const [version] = capture.read(
        `rtps.vendorId == ${vendorId} && rtps.sm.wrEntityId == 0x000100c2`,
        fields,
      );
      const [major, minor] = version.map((field) => parseInt(field));
      const ports = sockets.stdout
        .split('\n')
        .filter((line) => line.includes(`pid=${peer.child.pid},`))
        .map((line) => Number(/:(\d+) /.exec(line)[1]));
      for (const data of [participant, ...endpoints]) {
        t.like(data, { vendorId, protocolVersion: { major, minor } });
        t.like(data.unicastLocators, [{ kind: 'udpv4', address: '127.0.0.1' }]);
        const locators = Object.keys(data).flatMap((key) => (key.endsWith('Locators') ? data[key] : []));
        for (const { port } of locators) t.true(ports.includes(port), `${port} is not among ${ports}`);
      }
      t.like(participant.metatrafficUnicastLocators, [{ address: '127.0.0.1' }]);
      for (const data of endpoints) t.is(data.type, type);

      const rows = capture.read(announcements, ['rtps.param.id', 'rtps.param.topicName']);
      const withType = rows.flatMap(([ids, names]) => {
        const lists = ids.split('0x0005').slice(1);
        return names.split(',').filter((_, index) => lists[index].includes('0x0075'));
      });
      t.deepEqual([...new Set(withType)].sort(), described);
      t.is((await peer.close()).code, 0);
    },
  );
}
