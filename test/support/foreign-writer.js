// A participant on loopback that is not Weft to its peers: one best-effort writer that sends what it is told to.
import dgram from 'node:dgram';
import { once } from 'node:events';
import { Discovery } from '../../dist/src/discovery/discovery.js';
import { resolveDiscoveryOptions } from '../../dist/src/discovery/options.js';
import { emptyChange } from '../../dist/src/rtps/messages/change.js';
import { Engine } from '../../dist/src/rtps/engine.js';
import { entityIdOf } from '../../dist/src/rtps/messages/guid.js';
import { writeInlineQos } from '../../dist/src/rtps/messages/inline-qos.js';
import { TypeLibrary } from '../../dist/src/xtypes/type-library.js';
import { endpointData, participantData } from '../discovery/harness.js';

const loopback = (port) => ({ kind: 1, address: '127.0.0.1', port });

/** Talks only to `participant`. `fields` are those of the writer's announcement. */
export async function foreignWriter(t, { domainId, participantId }, fields) {
  const socket = dgram.createSocket('udp4').bind(0, '127.0.0.1');
  await once(socket, 'listening');
  const own = loopback(socket.address().port);
  const port = 7410 + 250 * domainId + 2 * participantId;
  const prefix = own.port.toString(16).padStart(24, 'f');
  const send = (datagram, to) => socket.send(Buffer.from(datagram), to.port, '127.0.0.1');
  const routeTo = (to) => ({ locators: [to], maxDatagram: 1472 });
  const endpoints = new Map();
  const events = { endpoint: (data) => void endpoints.set(data.guid, data) };
  const discovery = new Discovery(
    {
      local: participantData(prefix, own, { domainId, defaultUnicast: [own], weft: undefined }),
      options: resolveDiscoveryOptions(),
      types: new TypeLibrary(),
      announceTo: [loopback(port)],
      send,
      route: () => routeTo(loopback(port)),
      events: new Proxy(events, { get: (known, name) => known[name] ?? (() => {}) }),
    },
    performance.now(),
  );
  socket.on('message', (datagram, from) =>
    discovery.receive(datagram, loopback(from.port), performance.now()),
  );
  const timer = setInterval(() => discovery.flush(performance.now()), 5);
  t.teardown(() => {
    clearInterval(timer);
    socket.close();
  });
  const writer = endpointData(prefix, 'writer', 1, { topicName: 'topic', ...fields });
  discovery.announce(writer, performance.now());

  const engine = new Engine({ prefix, send });
  let seq = 0;
  return {
    /** What `participant` has announced, by GUID. */
    endpoints,
    sendRaw: (datagram) => send(datagram, loopback(port + 1)),
    send({ bytes = Buffer.alloc(0), keyHash, ...rest }) {
      const inlineQos = keyHash && writeInlineQos({ keyHash });
      const change = { ...emptyChange(), seq: ++seq, bytes, end: bytes.length, inlineQos, ...rest };
      engine.sendData(entityIdOf(writer.guid), 0, change, routeTo(loopback(port + 1)));
    },
  };
}
