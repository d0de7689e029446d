// Networks for tests, made of Linux network namespaces. Needs root, iproute2 and util-linux; faults and
// counters need nftables, and captures tshark. No address is ever put on the machine's own network.
//
//   const lab = createLab(t);
//   const [a, b] = [lab.host(), lab.host()];
//   lab.link([a, '10.1.0.1/24'], [b, '10.1.0.2/24'], { mtu: 1500 });
//   const heal = b.drop({ percent: 10 });
//   const { stdout } = await a.node(script).done;
import { execFileSync, spawn, spawnSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { fileURLToPath } from 'node:url';
import { eventually } from './domain.js';

// npm puts node_modules/.bin first, where a dependency of ava has an unrelated command named nft.
const systemEnv = { ...process.env, PATH: `/usr/sbin:/sbin:${process.env.PATH}` };

/** Why namespaces cannot be made here, or `undefined`. */
export function whyNoNamespaces() {
  const probe = spawnSync('unshare', ['--net', 'sh', '-ec', 'ip link set lo up; nft list tables'], {
    env: systemEnv,
  });
  if (probe.status === 0) return undefined;
  return `Network namespaces need root, iproute2 and nftables (${String(probe.error ?? probe.stderr).trim()}).`;
}

/** Pass `test`; gives `test.skip` where namespaces cannot be made, and throws there when `CI` is set. */
export function needingNamespaces(test) {
  const reason = whyNoNamespaces();
  if (reason && process.env.CI) throw new Error(reason);
  return reason ? test.skip : test;
}

/**
 * `command` (an array, or a shell line) wrapped to run in a new namespace that has only loopback, with
 * multicast. Returns `[file, args]`: `spawn(...isolated(['ddsperf', 'sub']))`.
 */
export function isolated(command) {
  const setUp = 'ip link set lo up multicast on; ip route add 224.0.0.0/4 dev lo; exec "$@"';
  return ['unshare', ['--net', 'sh', '-ec', setUp, 'isolated', ...argvOf(command)]];
}

function argvOf(command) {
  return typeof command === 'string' ? ['sh', '-c', command] : command;
}

function runSync([file, ...args], input) {
  return execFileSync(file, args, {
    input,
    env: systemEnv,
    encoding: 'utf8',
    stdio: 'pipe',
    maxBuffer: 2 ** 28,
  });
}

/** Ends the process group of a child that `Host.spawn` started. */
function killGroup(child) {
  try {
    process.kill(-child.pid, 'SIGKILL');
  } catch (error) {
    if (error.code !== 'ESRCH') throw error;
  }
}

class Host {
  name = `weft-${process.pid}-${randomBytes(4).toString('hex')}`;
  #children = new Set();
  #serial = 0;
  #devices = 0;
  #folder;

  constructor() {
    runSync(['ip', 'netns', 'add', this.name]);
  }

  /** Runs a command to its end and returns its output. Throws when it fails. */
  run(command, input) {
    return runSync(['ip', 'netns', 'exec', this.name, ...argvOf(command)], input);
  }

  /** Runs lines of `ip` commands: `host.ip('route add default via 10.1.0.254')`. */
  ip(...lines) {
    return runSync(['ip', '-netns', this.name, '-batch', '-'], lines.join('\n'));
  }

  /** The name for this host's next interface: eth0, eth1 and so on. */
  nextDevice() {
    return `eth${this.#devices++}`;
  }

  addAddress(device, cidr) {
    this.ip(`address add ${cidr} dev ${device}${cidr.includes(':') ? ' nodad' : ''}`);
  }

  removeAddress(device, cidr) {
    this.ip(`address delete ${cidr} dev ${device}`);
  }

  setMtu(device, mtu) {
    this.ip(`link set ${device} mtu ${mtu}`);
  }

  /** Makes this host a router. */
  forward() {
    this.run('echo 1 > /proc/sys/net/ipv4/ip_forward; echo 1 > /proc/sys/net/ipv6/conf/all/forwarding');
  }

  /**
   * Starts a command, which ends at the latest after `timeout` ms, at teardown, or with this process.
   * The child has `output` (`{ stdout, stderr }` so far) and `done`, a promise of that with `code` and `signal`.
   */
  spawn(command, { timeout = 60_000, ipc = false, env, ...options } = {}) {
    const args = ['netns', 'exec', this.name, 'setpriv', '--pdeathsig', 'KILL', ...argvOf(command)];
    const child = spawn('ip', args, {
      stdio: ['pipe', 'pipe', 'pipe', ...(ipc ? ['ipc'] : [])],
      serialization: 'advanced',
      env: { ...process.env, PATH: systemEnv.PATH, ...env },
      detached: true,
      ...options,
    });
    child.output = { stdout: '', stderr: '' };
    for (const stream of ['stdout', 'stderr']) {
      child[stream]?.setEncoding('utf8').on('data', (text) => (child.output[stream] += text));
    }
    const timer = setTimeout(() => killGroup(child), timeout);
    this.#children.add(child);
    child.done = new Promise((resolve) => {
      child.on('close', (code, signal) => {
        clearTimeout(timer);
        this.#children.delete(child);
        resolve({ ...child.output, code, signal });
      });
    });
    return child;
  }

  /** Starts a script, given as a path or a file URL. With `ipc: true` it can use `process.send`. */
  node(script, args = [], options = {}) {
    const file = script instanceof URL ? fileURLToPath(script) : script;
    return this.spawn([process.execPath, file, ...args.map(String)], options);
  }

  #addRule(hook, priority, rule) {
    const table = `t${this.#serial++}`;
    const chain = `chain c {\n type filter hook ${hook} priority ${priority};\n ${rule}\n }`;
    this.run(['nft', `table inet ${table} {\n ${chain}\n }\n`]);
    return table;
  }

  /** Drops arriving packets that fit an nftables `match`, unseen by their sender. Returns the undo. */
  drop({ percent = 100, match = 'iifname != lo meta l4proto udp' } = {}) {
    const chance = percent < 100 ? `numgen random mod 10000 < ${Math.round(percent * 100)}` : '';
    const table = this.#addRule('prerouting', -450, `${match} ${chance} drop`);
    return () => void this.run(['nft', 'delete', 'table', 'inet', table]);
  }

  /**
   * Counts packets that fit an nftables `match`: `'out'` as they leave, `'in'` as they arrive, before
   * drops and reassembly. Multicast leaves twice when this host is a member too. Returns a function that
   * reads `{ packets, bytes }`.
   */
  count(direction, match = 'meta l4proto udp') {
    const [hook, priority] = direction === 'in' ? ['prerouting', -500] : ['postrouting', 0];
    const table = this.#addRule(hook, priority, `${match} counter`);
    return () => {
      const listing = this.run(['nft', 'list', 'table', 'inet', table]);
      const [, packets, bytes] = /packets (\d+) bytes (\d+)/.exec(listing).map(Number);
      return { packets, bytes };
    };
  }

  /** How many IP fragments this host has made. */
  fragmentsMade() {
    const text = this.run(['cat', '/proc/net/snmp', '/proc/net/snmp6']);
    const [names, values] = text.match(/^Ip: .*/gm).map((line) => line.split(' '));
    return Number(values[names.indexOf('FragCreates')]) + Number(/Ip6FragCreates\s+(\d+)/.exec(text)[1]);
  }

  /** A path in a folder that goes away at teardown. */
  tempFile(name) {
    this.#folder ??= fs.mkdtempSync(path.join(os.tmpdir(), 'weft-lab-'));
    return path.join(this.#folder, name);
  }

  /**
   * Captures UDP on a device. After `await stop()`, `read(filter, fields)` gives one row of tshark fields
   * for each packet that fits the display filter. The last quarter second before `stop()` may be missing.
   */
  async capture(device = 'any', options = {}) {
    const file = this.tempFile(`capture${this.#serial++}.pcapng`);
    const child = this.spawn(['dumpcap', '-q', '-B', '64', '-i', device, '-f', 'udp', '-w', file], options);
    await eventually(() => child.output.stderr.includes('File:') || child.exitCode !== null);
    if (child.exitCode !== null) throw new Error(`The capture failed: ${child.output.stderr}`);
    return {
      file,
      async stop() {
        child.kill('SIGINT');
        await child.done;
      },
      read(filter, fields = ['frame.number']) {
        const columns = fields.flatMap((field) => ['-e', field]);
        const lines = runSync(['tshark', '-n', '-r', file, '-Y', filter, '-T', 'fields', ...columns]).split(
          '\n',
        );
        return lines.slice(0, -1).map((line) => line.split('\t'));
      },
    };
  }

  destroy() {
    for (const child of this.#children) killGroup(child);
    if (this.#folder) fs.rmSync(this.#folder, { recursive: true, force: true });
    runSync(['ip', 'netns', 'delete', this.name]);
  }
}

/** A set of hosts, removed when the ava test `t` ends, at `close()`, or when the process exits. */
export function createLab(t) {
  const hosts = [];

  function close() {
    process.off('exit', close);
    for (const host of hosts.splice(0)) host.destroy();
  }
  process.on('exit', close);
  t?.teardown(close);

  function host({ loopbackMulticast = false } = {}) {
    const made = new Host();
    hosts.push(made);
    made.ip('link set lo up');
    if (loopbackMulticast) made.ip('link set lo multicast on', 'route add 224.0.0.0/4 dev lo');
    return made;
  }

  /** Joins two ends, each `[host, ...addresses]`, by a veth pair. Returns their device names. */
  function link(first, second, { mtu = 1500 } = {}) {
    const ends = [first, second].map(([end, ...addresses]) => ({ end, addresses, device: end.nextDevice() }));
    const [a, b] = ends;
    a.end.ip(`link add name ${a.device} type veth peer name ${b.device} netns ${b.end.name}`);
    for (const { end, device, addresses } of ends) {
      end.ip(`link set ${device} mtu ${mtu} up`);
      for (const cidr of addresses) end.addAddress(device, cidr);
    }
    // The carrier shows a moment later, and until then Node does not list the interface.
    const deadline = performance.now() + 5000;
    for (const { end, device } of ends) {
      while (!end.ip(`link show ${device}`).includes('state UP')) {
        if (performance.now() > deadline) throw new Error(`${device} of ${end.name} did not come up.`);
      }
    }
    return ends.map(({ device }) => device);
  }

  /** Joins any number of ends by a bridge, and returns their device names. One end alone is a dead end. */
  function bridge(ends, { mtu = 1500 } = {}) {
    const middle = host();
    middle.ip('link add name br0 type bridge mcast_snooping 0', 'link set br0 up');
    return ends.map((end) => {
      const [device, port] = link(end, [middle], { mtu });
      middle.ip(`link set ${port} master br0`);
      return device;
    });
  }

  /** Cuts these hosts off from all others, in both directions. Returns the function that heals it. */
  function partition(...cut) {
    const undo = hosts.flatMap((other) => {
      const sources = hosts.filter((source) => cut.includes(source) !== cut.includes(other));
      const found = sources.flatMap((source) => [
        ...source.ip('address show scope global').matchAll(/inet(6?) ([^/]+)/g),
      ]);
      return found.map(([, six, address]) =>
        other.drop({ match: `iifname != lo ip${six} saddr ${address} meta l4proto udp` }),
      );
    });
    return () => undo.forEach((heal) => heal());
  }

  return { host, link, bridge, partition, close };
}
