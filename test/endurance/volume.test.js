import test from 'ava';
import { claimDomain } from '../support/domain.js';
import { sendMillions } from '../survival/millions.js';
import { peer } from '../survival/peer.js';

test.serial('ten million lossless samples cross in order, in bounded memory, with no datagram', async (t) => {
  await sendMillions(t, { domainId: await claimDomain(t), sharedMemory: true });
});

test.serial('ten million lossless samples cross in order over UDP, in bounded memory', async (t) => {
  await sendMillions(t, { domainId: await claimDomain(t), sharedMemory: false });
});

test.serial('a 64 MB sample arrives on default settings, and 12 MB at 30 Hz keep memory flat', async (t) => {
  t.timeout(300_000);
  const data = { domainId: await claimDomain(t), frames: 90 };
  const writer = peer(
    t,
    async ({ join, hear, say, sleep, frames, fs }) => {
      const { participant, topic } = await join();
      const writer = await participant.createWriter(topic);
      await writer.waitForReaders(1);
      await writer.write({ id: 0, seq: 0, body: Buffer.alloc(64 * 2 ** 20, 'sixty-four') });
      await hear();
      const sizeOf = (fd) => {
        try {
          return fs.readlinkSync(fd).startsWith('/dev/shm/') ? fs.statSync(fd).blocks * 512 : 0;
        } catch {
          return 0;
        }
      };
      const shared = () =>
        Math.max(...fs.readdirSync('/proc/self/fd').map((fd) => sizeOf(`/proc/self/fd/${fd}`)));
      const body = Buffer.alloc(12e6);
      const usage = [];
      for (let seq = 1; seq <= frames; seq++) {
        await Promise.all([writer.write({ id: 0, seq, body: body.fill(seq) }), sleep(1000 / 30)]);
        if (seq > frames / 2) usage.push({ shared: shared(), rss: process.memoryUsage.rss() });
      }
      say(usage);
      await hear();
      await participant.close();
    },
    data,
  );
  const reader = peer(
    t,
    async ({ join, say, frames }) => {
      const { participant, topic } = await join();
      const reader = await participant.createReader(topic);
      let rss = 0;
      for await (const { data } of reader) {
        const { seq, body } = data;
        if (seq === 0) say(Buffer.alloc(64 * 2 ** 20, 'sixty-four').equals(body));
        else if (body.length !== 12e6 || body[0] !== seq || body.at(-1) !== seq)
          throw new Error(`${seq} is torn.`);
        if (seq > frames / 2) rss = Math.max(rss, process.memoryUsage.rss());
        if (seq === frames) break;
      }
      await participant.close();
      return rss;
    },
    data,
  );
  t.true(await reader.next());
  writer.tell();
  const [usage, readerRss] = await Promise.all([writer.next(), reader.next()]);
  writer.tell();
  const [shared, writerRss] = ['shared', 'rss'].map((name) => Math.max(...usage.map((one) => one[name])));
  t.log(
    `Of 1080 MB: ${shared >> 20} MiB in /dev/shm, writer ${writerRss >> 20} MiB, reader ${readerRss >> 20} MiB.`,
  );
  // Two in the ring, one in the reader's cache and one that it is reading; and the first sample's, until it is idle.
  t.true(shared < 4 * 13e6 + 76e6);
  t.true(Math.max(writerRss, readerRss) < 450e6);
  await writer.exited;
});
