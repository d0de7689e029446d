// A network with only loopback and a /dev/shm of a chosen size, which processes can be started in. Needs root.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';

/** The result can be the options of `peer`. */
export async function openBox(t, size = '512m') {
  const setUp = `ip link set lo up; mount -t tmpfs -o size=${size} tmpfs /dev/shm; echo; exec cat`;
  const keeper = spawn('unshare', ['--net', '--mount', 'sh', '-ec', setUp], { stdio: ['pipe', 'pipe', 2] });
  t.teardown(() => keeper.kill('SIGKILL'));
  await once(keeper.stdout, 'data');
  const folder = `/proc/${keeper.pid}/root/dev/shm`;
  return {
    folder,
    prefix: ['nsenter', `--target=${keeper.pid}`, '--net', '--mount'],
    fill() {
      const { bfree, bsize } = fs.statfsSync(folder);
      fs.writeFileSync(`${folder}/filler`, Buffer.alloc(bfree * bsize));
    },
    /** The kernel's counts of the datagrams sent, and of the bytes that crossed loopback. */
    traffic() {
      const read = (file) => fs.readFileSync(`/proc/${keeper.pid}/net/${file}`, 'utf8');
      const [names, values] = read('snmp')
        .match(/^Udp: .*/gm)
        .map((line) => line.split(' '));
      return {
        datagrams: Number(values[names.indexOf('OutDatagrams')]),
        bytes: Number(/lo: *(\d+)/.exec(read('dev'))[1]),
      };
    },
  };
}
