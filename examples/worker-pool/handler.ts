// Each thread of the pool loads this module.
import type { SampleHandler } from 'weft-dds';
import type { Job } from './job.js';

function isPrime(n: number): boolean {
  for (let divisor = 2; divisor * divisor <= n; divisor++) if (n % divisor === 0) return false;
  return n > 1;
}

const handle: SampleHandler<Job, Int32Array> = ({ data }, { workerData: totals }) => {
  let primes = 0;
  for (let n = data.from; n < data.to; n++) if (isPrime(n)) primes++;
  Atomics.add(totals, data.customer, primes);
};

export default handle;
