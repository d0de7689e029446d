// Weft's discovery alone on a loopback socket. It publishes three topics, learns the type of topic "theirs"
// from both of its ids, and prints a line for each. Run it only inside a network namespace.
import dgram from 'node:dgram';
import { Discovery } from '../../../dist/src/discovery/discovery.js';
import { resolveDiscoveryOptions } from '../../../dist/src/discovery/options.js';
import { t } from '../../../dist/src/types/builders.js';
import { whyNotAssignable } from '../../../dist/src/xtypes/assignability.js';
import { TypeCode } from '../../../dist/src/xtypes/type-code.js';
import { typeInformationOf } from '../../../dist/src/xtypes/type-information.js';
import { TypeLibrary } from '../../../dist/src/xtypes/type-library.js';
import { endpointData, participantData } from '../../discovery/harness.js';
import { types } from '../corpus/type-objects.js';

const named = (name) => types.find((type) => type.name === name);
const at = (port) => ({ kind: 1, address: '127.0.0.1', port });
const prefix = 'ab'.repeat(12);
const library = new TypeLibrary();
const socket = dgram.createSocket('udp4');
await new Promise((resolve) => socket.bind(0, '127.0.0.1', resolve));

const events = {
  endpoint({ guid, topicName, typeIds }) {
    if (topicName !== 'theirs') return;
    for (const id of Object.values(typeIds)) discovery.fetchType(id, guid.slice(0, 24), performance.now());
  },
  typeSettled(id) {
    const [type, expected] = [library.resolve(id), named('ids::Unions')];
    if (!type) return console.log(library.whyUnresolved(id));
    if (id.startsWith('f2')) console.log(`complete equals ${TypeCode.of(type).equals(expected)}`);
    else
      console.log(
        `minimal equivalent ${!whyNotAssignable(expected, type, { kind: 'disallowTypeCoercion' })}`,
      );
  },
};
const discovery = new Discovery(
  {
    local: participantData(prefix, at(socket.address().port), {}),
    options: resolveDiscoveryOptions({}),
    types: library,
    announceTo: [at(7410)],
    send: (datagram, to) => socket.send(Buffer.from(datagram), to.port, '127.0.0.1'),
    route: (locators) => ({ locators: locators.slice(0, 1), maxDatagram: 1472 }),
    events: new Proxy(events, { get: (known, name) => known[name] ?? (() => {}) }),
  },
  performance.now(),
);

const published = {
  ours: named('ids::NestedKey'),
  evolved: TypeCode.of(named('ids::Bytes')).withMember('more', named('ids::Shapes')).type,
  recursive: t.recursive((self) => t.struct('Tree', { children: t.sequence(self) })),
};
Object.entries(published).forEach(([topicName, type], index) => {
  library.add(type);
  const qos = { dataRepresentation: 'xcdr2' };
  const fields = { topicName, typeName: type.name, typeInformation: typeInformationOf(type), qos };
  const endpoint = endpointData(prefix, 'writer', index + 1, fields);
  // The last byte of a GUID says whether the topic has a key.
  if (topicName !== 'ours') endpoint.guid = `${endpoint.guid.slice(0, 30)}03`;
  discovery.announce(endpoint, performance.now());
});
socket.on('message', (datagram, { port }) => discovery.receive(datagram, at(port), performance.now()));
setInterval(() => discovery.flush(performance.now()), 5);
