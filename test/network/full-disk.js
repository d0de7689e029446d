// Runs where the folder in its first argument is a small tmpfs. Fills it, and prints what it saw.
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { createParticipant } from 'weft-dds';
import { historyIn, keepAll, writerOf } from '../services/durability/support.js';
import { reading } from '../support/domain.js';

const [disk] = process.argv.slice(2);
const storage = path.join(disk, 'store');
const qos = { durability: 'persistent', durabilityService: { history: keepAll } };
const failureOf = (promise) => promise.catch(({ code, message }) => ({ code, message }));
const seen = { safe: 0, events: 0 };

async function fill(writer) {
  for (let seq = 1; seq <= 1e5; seq++) {
    await writer.write(reading(seq));
    if (seq % 200 !== 0) continue;
    await writer.waitForPersistence();
    seen.safe = seq;
  }
}

const first = await createParticipant({ storage });
const writer = await writerOf(first, qos);
writer.on('error', () => seen.events++);
seen.writing = await failureOf(fill(writer));
await first.close();

await fs.promises.writeFile(path.join(disk, 'rest'), Buffer.alloc(2 ** 20)).catch(() => {});
const fresh = await createParticipant({ storage: path.join(disk, 'fresh') });
seen.creating = await failureOf(writerOf(fresh, qos));
await fresh.close();

const second = await createParticipant({ storage });
seen.stored = (await historyIn(second)).map(({ data }) => data.seq);
execFileSync('mount', ['-o', 'remount,size=8m', disk]);
const resumed = await writerOf(second, qos);
await resumed.write(reading(0));
await resumed.waitForPersistence();
await second.close();
console.log(JSON.stringify(seen));
