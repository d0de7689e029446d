// Weft applications on the hosts of a lab. A member has the commands of member.js as methods.
import { fileURLToPath } from 'node:url';
import { eventually } from '../support/domain.js';
import { createLab } from '../support/namespaces.js';

const MEMBER = fileURLToPath(new URL('member.js', import.meta.url));
const LIFETIME = 220_000;

export const LAN = { scope: 'lan' };
export const upTo = (count) => [...Array(count).keys()];

/** All hosts of a lab have one /dev/shm, so shared memory is off unless the options turn it on. */
export async function join(host, options = {}, { wrap = (argv) => argv, env } = {}) {
  const child = host.spawn(wrap([process.execPath, MEMBER]), {
    ipc: true,
    timeout: LIFETIME,
    env: { WEFT_SCOPE: '', ...env },
  });
  const waiting = new Map();
  const ended = child.done.then(({ stderr }) => ({ error: `The member ended: ${stderr}` }));
  child.on('message', (reply) => waiting.get(reply.id)(reply));

  async function call(command, ...args) {
    const id = waiting.size;
    const reply = new Promise((resolve) => waiting.set(id, resolve));
    child.send({ id, command, args }, () => {});
    const { result, error } = await Promise.race([reply, ended]);
    if (error) throw new Error(error);
    return result;
  }

  const own = {
    child,
    then: undefined,
    /** Resolves to the reader's state once it has this many samples. */
    has: (topic, count) =>
      eventually(async () => {
        const state = await call('received', topic);
        return state.count >= count && state;
      }),
    /** Ends it in order, which removes its files from /dev/shm. */
    async leave() {
      child.send({ command: 'exit', args: [] }, () => {});
      await child.done;
    },
  };
  await call('open', { sharedMemory: false, ...options });
  return new Proxy(own, { get: (_, name) => (name in own ? own[name] : call.bind(undefined, name)) });
}

/** Hosts 10.1.0.1 and 10.1.0.2, joined by veth with an MTU of 1500. */
export function twoHosts(t) {
  const lab = createLab(t);
  const [a, b] = [lab.host(), lab.host()];
  lab.link([a, '10.1.0.1/24', 'fd01::1/64'], [b, '10.1.0.2/24', 'fd01::2/64']);
  return { lab, a, b };
}

export async function connect(writer, readers, topic, qos) {
  await Promise.all([writer.writer(topic, qos), ...readers.map((reader) => reader.reader(topic, qos))]);
  await writer.waitForReaders(topic, readers.length);
}
