// Starts a server in another process, and calls it.
import { fork } from 'node:child_process';
import { createParticipant, DdsError } from 'weft-dds';
import { createClient } from 'weft-dds/rpc';
import { Divide, Primes } from './services.js';

const server = fork(new URL('server.js', import.meta.url));
process.on('exit', () => server.kill());

await using participant = await createParticipant({ domainId: Number(process.env.DOMAIN_ID ?? 0) });
await using divide = await createClient(participant, Divide);
await using primes = await createClient(participant, Primes);
// Only because the server has yet to start. One that runs is found by the first call.
for (const client of [divide, primes]) await client.waitForServers(1, { timeout: 60_000 });

async function show(dividend: number, divisor: number): Promise<void> {
  try {
    console.log(`${dividend} / ${divisor} = ${(await divide.call({ dividend, divisor })).value}`);
  } catch (error) {
    if (!(error instanceof DdsError)) throw error;
    console.log(`${dividend} / ${divisor} fails with ${error.reason}.`);
  }
}

await show(1, 8);
await show(1, 0);
for await (const { value } of primes.stream({ value: 100 })) {
  if (value > 107) break;
  console.log(`${value} is prime.`);
}
// The clients first, so that the server gets their last words.
await Promise.all([divide.close(), primes.close()]);
server.kill();
