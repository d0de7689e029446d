// Runs in a network namespace. Cyclone DDS readers join before, between and after two runs of a persistent
// writer. Prints what each has got.
import { spawn } from 'node:child_process';
import { createParticipant } from 'weft-dds';
import { keepAll, writerOf } from '../../services/durability/support.js';
import { eventually, patience, reading } from '../../support/domain.js';

const [program, storage] = process.argv.slice(2);
const qos = { durability: 'persistent', durabilityService: { history: keepAll } };
const readers = {};

function startReader(name, durability) {
  const child = spawn(program, [durability], { stdio: ['ignore', 'pipe', 'inherit'] });
  const reader = (readers[name] = { child, got: '' });
  child.stdout.on('data', (text) => (reader.got += text));
}

const has = (name, label) => eventually(() => readers[name].got.includes(label));

async function write(writer, ...numbers) {
  for (const seq of numbers) {
    await writer.write(reading(seq));
    await writer.waitForAcknowledgments(patience);
  }
}

try {
  startReader('early', 1);
  const first = await createParticipant({ storage, scope: 'lan' });
  let writer = await writerOf(first, qos);
  await writer.waitForReaders(1, patience);
  await write(writer, 1, 2);
  await writer.close();
  startReader('afterClose', 2);
  await has('afterClose', 'a2');
  // Once the reader has acknowledged them, the writer can match it.
  await (await writerOf(first, qos)).waitForReaders(2, patience);
  await first.close();

  startReader('volatile', 0);
  const second = await createParticipant({ storage, scope: 'lan' });
  writer = await writerOf(second, qos);
  await writer.waitForReaders(3, patience);
  await write(writer, 3, 4);
  startReader('afterRestart', 3);
  await writer.waitForReaders(4, patience);
  await write(writer, 5);
  await Promise.all(Object.keys(readers).map((name) => has(name, 'a5')));
  await second.close();
} finally {
  const got = Object.entries(readers).map(([name, { got }]) => [name, got.trim().replaceAll('\n', ' ')]);
  console.log(JSON.stringify(Object.fromEntries(got)));
  for (const { child } of Object.values(readers)) child.kill('SIGKILL');
}
