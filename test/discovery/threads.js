// Threads of one simulated host, each with a directory that its participants share.
import { Directory } from '../../dist/src/discovery/directory.js';
import { resolveDiscoveryOptions } from '../../dist/src/discovery/options.js';
import { World } from './harness.js';

const PORTS = Array.from({ length: 24 }, (_, id) => ({ kind: 1, address: '127.0.0.1', port: 7410 + 2 * id }));

export class Machine extends World {
  /** The prefixes of the participants that hold their locks. */
  locks = new Set();
  openWatches = 0;
  #nextPort = 0;
  #woken = false;

  wake = () => void (this.#woken = true);

  flush() {
    for (;;) {
      this.#woken = false;
      const next = super.flush();
      if (!this.#woken) return next;
    }
  }

  /** A participant on the next port, which probes all ports. Without `access` it has no directory. */
  participant(config) {
    const host = this.addHost(PORTS[this.#nextPort++]);
    return this.add({ host, multicast: false, peers: PORTS, ...config });
  }

  thread(options) {
    return new Thread(this, options);
  }
}

class Thread {
  members = [];
  /** Whether the thread can map a participant's proof. */
  canWatch = () => true;
  #killed = false;

  constructor(machine, options) {
    Object.assign(this, { machine, options });
    this.directory = new Directory({
      ...{ domainId: 0, vendorId: 0, options: resolveDiscoveryOptions(options), realm: 'test' },
      here: { ...PORTS[0], port: 0 },
      now: () => machine.now,
      wake: machine.wake,
    });
    machine.addHost().node = { flush: (now) => (this.#killed ? Infinity : this.directory.flush(now)) };
  }

  #watch = ({ prefix }) => {
    const { machine } = this;
    if (!machine.locks.has(prefix) || !this.canWatch(prefix)) return undefined;
    machine.openWatches++;
    return { isAlive: () => machine.locks.has(prefix), close: () => machine.openWatches-- };
  };

  join(config) {
    const { machine, directory, options } = this;
    const access = { directory, watch: this.#watch, now: () => machine.now, wake: machine.wake };
    const member = machine.participant({ options, access, ...config });
    machine.locks.add(member.prefix);
    this.members.push(member);
    return member;
  }

  leave(member) {
    member.discovery.close(this.machine.now);
    this.machine.locks.delete(member.prefix);
    this.members.splice(this.members.indexOf(member), 1);
  }

  kill() {
    this.#killed = true;
    for (const member of this.members.splice(0)) {
      member.paused = true;
      this.machine.locks.delete(member.prefix);
    }
  }
}
