import { t, type Infer } from 'weft-dds';

/** Jobs with the same key run one at a time, in order. */
export const Job = t.struct('demo::Job', { customer: t.key(t.uint8), from: t.uint32, to: t.uint32 });
export type Job = Infer<typeof Job>;
