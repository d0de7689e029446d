// Answers two services until Ctrl-C, or for a minute. Try: weft call math/divide '{"dividend":1,"divisor":8}'
import { setTimeout as sleep } from 'node:timers/promises';
import { createParticipant } from 'weft-dds';
import { createServer } from 'weft-dds/rpc';
import { Divide, Primes } from './services.js';

function isPrime(value: number): boolean {
  for (let divisor = 2; divisor * divisor <= value; divisor++) if (value % divisor === 0) return false;
  return value > 1;
}

await using participant = await createParticipant({ domainId: Number(process.env.DOMAIN_ID ?? 0) });

await createServer(participant, Divide, ({ dividend, divisor }) => {
  if (divisor === 0) throw new RangeError('Nothing divides by 0.');
  return { value: dividend / divisor };
});

// It runs only as fast as its caller reads, and ends when that leaves its loop.
await createServer(participant, Primes, async function* (from) {
  for (let value = Math.ceil(from.value); value < 2 ** 32; value++) if (isPrime(value)) yield { value };
});

await sleep(60_000);
