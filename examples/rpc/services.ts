import { t } from 'weft-dds';
import { defineService } from 'weft-dds/rpc';

const Division = t.struct('math::Division', { dividend: t.float64, divisor: t.float64 });
const Value = t.struct('math::Value', { value: t.float64 });

export const Divide = defineService('math/divide', Division, Value);
/** Streams the primes from a value on. */
export const Primes = defineService('math/primes', Value, Value);
