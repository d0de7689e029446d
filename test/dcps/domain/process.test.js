import ava from 'ava';
import { presets } from 'weft-dds';
import { tempFolder } from '../../services/durability/support.js';
import { claimDomain, overBothTransports, takeCount } from '../../support/domain.js';
import { readerOn, scenario, seqs } from '../../support/entities.js';

// Each starts a process, and some have short leases.
const test = ava.serial;

const optionsOf = ({ domainId }, transport) => ({ domainId, sharedMemory: transport === 'sharedMemory' });

const exits = {
  'after close()': ['publish', {}],
  'when it is unref()ed': ['publish', { unref: true }],
  'when it is unref()ed and has no workers': ['publish', { unref: true, workers: false }],
  "after close() in a user's worker thread": ['inThread', {}],
};

for (const [when, [name, options]] of Object.entries(exits)) {
  overBothTransports(
    test,
    `a publisher's only sample arrives, and it exits ${when}`,
    async (t, join, transport) => {
      const reader = await readerOn(await join(), presets.lossless);
      const {
        timers,
        unhalted,
        stderr,
        code = 0,
      } = await scenario(name, { ...optionsOf(join, transport), ...options });
      t.deepEqual(seqs(await takeCount(reader, 1)), [1]);
      t.deepEqual([code, stderr], [0, '']);
      t.deepEqual({ timers, unhalted }, { timers: 0, unhalted: 0 });
    },
  );
}

test('a wait for the disk keeps the process alive', async (t) => {
  const options = { domainId: await claimDomain(t), storage: tempFolder(t) };
  t.like(await scenario('persistUnreferenced', options), { safe: true });
});

test('an open participant keeps the process alive', async (t) => {
  t.like(await scenario('stayAlive', { domainId: await claimDomain(t), workers: false }), { stayed: true });
});

for (const [victim, worker] of ['control', 'udp0'].entries()) {
  test(`when the ${worker} worker dies, its entities fail and nothing hangs`, async (t) => {
    const { codes, heard } = await scenario('workerDies', {
      domainId: await claimDomain(t),
      udpWorkers: 1,
      victim,
    });
    t.deepEqual(codes, [...Array(8).fill('ERROR'), 'resolved', 'ERROR']);
    t.is(heard.length, 3);
    t.regex(heard[0], new RegExp(`${worker} worker ended`));
  });
}

test("a blocked thread hears of a worker's death, and why", async (t) => {
  const { message } = await scenario('workerThrows', { domainId: await claimDomain(t) });
  t.regex(message, /control worker ended \(A fault\.\)/);
});

overBothTransports(test, 'memory does not grow as instances come and go', async (t, join, transport) => {
  const { bytesPerInstance } = await scenario('churn', optionsOf(join, transport), ['--expose-gc']);
  t.log(bytesPerInstance);
  t.true(bytesPerInstance < 24, `${bytesPerInstance} bytes`);
});

overBothTransports(
  test,
  'a blocked event loop loses no lease, liveliness or deadline',
  async (t, join, transport) => {
    const { events, samples } = await scenario('blocked', optionsOf(join, transport));
    t.deepEqual([events, samples], [[], [1]]);
  },
);
