import { t, type Infer } from 'weft-dds';

export const Reading = t.struct('demo::Reading', {
  sensor: t.key(t.string(64)),
  seq: t.uint32,
  value: t.float64,
  note: t.optional(t.string()),
});
export type Reading = Infer<typeof Reading>;
