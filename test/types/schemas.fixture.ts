// Compiled, never run, by types.test.js.
import * as v from 'valibot';
import { z } from 'zod';
import { typeSupport } from '../../src/cdr/type-support.js';
import { t } from '../../src/types/builders.js';
import type { Infer, InferInput, InferKey } from '../../src/types/infer.js';
import type { JsonValue } from '../../src/types/json-value.js';

type Same<A, B> = (<X>() => X extends A ? 1 : 2) extends <X>() => X extends B ? 1 : 2 ? true : false;
declare function same<A, B>(...proof: Same<A, B> extends true ? [] : [never]): void;

const zod = z.object({
  item: z.string(),
  count: z.number().default(1),
  due: z.string().transform((text) => new Date(text)),
});
const valibot = v.object({ item: v.string(), count: v.optional(v.number(), 1) });
export const FromZod = t.json(zod);
export const FromValibot = t.json(valibot);
export const Placed = t.struct('Placed', {
  at: t.key(t.date),
  order: FromZod,
  rest: t.optional(t.json()),
  all: t.sequence(t.date),
});

// @ts-expect-error The comparison can fail.
same<Infer<typeof FromZod>, z.input<typeof zod>>();
same<Infer<typeof FromZod>, z.output<typeof zod>>();
same<InferInput<typeof FromZod>, z.input<typeof zod>>();
same<Infer<typeof FromValibot>, v.InferOutput<typeof valibot>>();
same<InferInput<typeof FromValibot>, v.InferInput<typeof valibot>>();
same<Infer<typeof Placed>, { at: Date; order: z.output<typeof zod>; rest?: JsonValue; all: Date[] }>();
same<InferKey<typeof Placed>, { at: Date }>();
// @ts-expect-error This is no schema.
t.json({ item: 'string' });

typeSupport(FromZod).copy({ item: 'pump', due: '2030-01-01' }).due.getTime();
// @ts-expect-error The schema wants a string.
typeSupport(FromZod).serialize({ item: 5, due: '' });
typeSupport(t.json()).serialize({ list: [1, null] as const, absent: undefined });
// @ts-expect-error JSON has no dates.
typeSupport(t.json()).serialize({ at: new Date() });
