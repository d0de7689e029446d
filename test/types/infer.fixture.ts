// Compiled, never run, by types.test.js.
import { typeSupport } from '../../src/cdr/type-support.js';
import { t } from '../../src/types/builders.js';
import { builtinTypes } from '../../src/types/builtin.js';
import type { Infer, InferInput, InferKey } from '../../src/types/infer.js';
import type { Type, TypeNode } from '../../src/types/model.js';

type Same<A, B> = (<X>() => X extends A ? 1 : 2) extends <X>() => X extends B ? 1 : 2 ? true : false;

declare function reads<T>(): <X extends Type>(type: X) => Same<Infer<X>, T>;
declare function writes<W>(): <X extends Type>(type: X) => Same<InferInput<X>, W>;
declare function keys<K>(): <X extends Type>(type: X) => Same<InferKey<X>, K>;
declare function ok(same: true): void;

// @ts-expect-error The comparison can fail.
ok(reads<string>()(t.int32));
ok(reads<boolean>()(t.bool));
ok(reads<number>()(t.float32));
ok(reads<bigint>()(t.uint64));
ok(reads<string>()(t.char8));
ok(reads<string>()(t.wstring(4)));

ok(reads<Uint8Array>()(t.bytes()));
ok(reads<Int16Array>()(t.sequence(t.int16)));
ok(reads<BigInt64Array>()(t.sequence(t.alias('Id', t.int64))));
ok(reads<boolean[]>()(t.sequence(t.bool)));
ok(reads<Float32Array[]>()(t.sequence(t.sequence(t.float32))));
ok(reads<Float64Array[][]>()(t.array(t.float64, 2, 3, 4)));
ok(reads<string[][]>()(t.array(t.string(), 2, 3)));
ok(reads<Map<bigint, Uint8Array>>()(t.map(t.int64, t.bytes())));
ok(writes<Float64Array | readonly number[]>()(t.sequence(t.float64)));
ok(writes<readonly string[]>()(t.sequence(t.string())));

const Color = t.enum('Color', ['RED', 'GREEN']);
ok(reads<'RED' | 'GREEN'>()(Color));
ok(reads<'LOW' | 'HIGH'>()(t.enum('Level', { LOW: 1, HIGH: 9 }, { default: 'HIGH' })));
ok(reads<('A' | 'B')[]>()(t.bitmask('Flags', ['A', 'B'])));
ok(
  reads<{ a: number; b: boolean; c: bigint }>()(
    t.bitset('Bits', {
      a: 3,
      gap: { padding: 2 },
      b: { bits: 1, type: t.bool },
      c: { bits: 40, type: t.uint64 },
    }),
  ),
);

const Reading = t.struct('Reading', {
  sensor: t.key(t.string(64)),
  values: t.sequence(t.float64),
  note: t.optional(t.string()),
  color: t.member(Color, { id: 9, default: 'GREEN' }),
});
ok(reads<{ sensor: string; values: Float64Array; color: 'RED' | 'GREEN'; note?: string }>()(Reading));
ok(keys<{ sensor: string }>()(Reading));
// @ts-expect-error A default has the member's type.
t.member(t.int32, { default: 'one' });
// @ts-expect-error A key is never optional.
t.key(t.optional(t.int32));

const Point = t.struct('Point', { x: t.int32, y: t.int32 });
const Point3 = t.struct('Point3', { z: t.member(t.key(t.int64), { id: 7 }) }, { extends: Point });
ok(reads<{ x: number; y: number; z: bigint }>()(Point3));
ok(keys<{ z: bigint }>()(Point3));
ok(
  keys<{ reading: { sensor: string }; at: { x: number; y: number } }>()(
    t.struct('Nested', { reading: t.key(Reading), at: t.key(Point), data: t.bool }),
  ),
);
ok(
  reads<{ kind: string; type: number; role: boolean }>()(
    t.struct('Names', { kind: t.string(), type: t.int8, role: t.bool }),
  ),
);

const Row = t.tuple('Row', [t.key(t.string()), t.int64, t.optional(t.bool)], { names: ['name'] });
ok(reads<[string, bigint, boolean | undefined]>()(Row));
ok(keys<{ '0': string }>()(Row));

ok(
  reads<
    | { kind: 'point'; value: { x: number; y: number }; discriminator?: 'RED' | 'GREEN' }
    | { kind: 'name'; value: string; discriminator?: 'RED' | 'GREEN' }
  >()(t.union('Covered', Color, { point: t.case(Point, 'RED'), name: t.case(t.string(), 'GREEN') })),
);
ok(
  reads<
    | { kind: 'a'; value: boolean; discriminator?: number }
    | { kind: undefined; value?: undefined; discriminator: number }
  >()(t.union('Open', t.int32, { a: t.case(t.bool, 1, 2) })),
);
ok(
  reads<
    | { kind: 'a'; value: Int8Array; discriminator?: number }
    | { kind: 'b'; value: bigint; discriminator?: number }
  >()(
    t.union('Closed', t.int32, {
      a: t.case(t.sequence(t.int8), 1),
      b: t.default(t.member(t.int64, { id: 5 })),
    }),
  ),
);
// @ts-expect-error A label is a value of the discriminator.
t.union('Wrong', Color, { a: t.case(t.bool, 'BLUE') });

interface Tree {
  value: number;
  children: Tree[];
  twin?: Tree;
}
ok(
  reads<Tree>()(
    t.recursive<Tree>((self) =>
      t.struct('Tree', { value: t.int32, children: t.sequence(self), twin: t.optional(self) }),
    ),
  ),
);
// @ts-expect-error The stated type must be the built one.
t.recursive<Tree>((self) => t.struct('Tree', { value: t.string(), children: t.sequence(self) }));

class Vector {
  constructor(
    readonly x: number,
    readonly y: number,
  ) {}

  sum(): number {
    return this.x + this.y;
  }
}
ok(reads<Vector[]>()(t.sequence(t.class(Vector, Point, ({ x, y }) => new Vector(x, y)))));
ok(reads<Vector>()(t.class(Vector, Point)));
// @ts-expect-error The class must have the struct's members.
t.class(Vector, Point3);

ok(reads<{ key: string; value: Uint8Array }>()(builtinTypes.KeyedOctets));
ok(reads<unknown>()({} as TypeNode));

declare function writerOf<T, W, K>(type: Type<T, W, K>): { write(sample: W): T; dispose(key: K): void };
const writer = writerOf(Reading);
writer.dispose({ sensor: 'boiler' });
writer.write({ sensor: 'boiler', values: [1, 2], color: 'RED', note: undefined }).values.subarray(1);
writer.write(typeSupport(Reading).create());
// @ts-expect-error The key is needed.
writer.dispose({});
// @ts-expect-error So is every member that is not optional.
writer.write({ sensor: 'boiler', values: [] });

enum Fill {
  SOLID,
  HATCH,
}
enum Mode {
  On = 'on',
}
const fills = typeSupport(t.enum('Fill', Fill, { default: 'HATCH' }));
fills.copy(Fill.SOLID) satisfies Fill;
// @ts-expect-error Samples hold its values, not its names.
fills.copy('SOLID');
ok(reads<Mode>()(t.enum('Mode', Mode)));
ok(reads<'A' | 'B'>()(t.enum('Plain', { A: 1, B: 2 })));

class Robot {
  @t.field(t.key(t.uint16)) id = 0;
  #name = '';
  getName(): string {
    return this.#name;
  }
  setName(name: string): void {
    this.#name = name;
  }
}
ok(reads<Robot>()(t.class(Robot, { members: { name: t.string(8) } })));
writerOf(t.class(Robot)).dispose({ id: 1 });
// @ts-expect-error The class has no such member.
t.class(Robot, { members: { nmae: t.string(8) } });

// Each way to call `t.enum` and `t.class` with a list, ordinals or a struct, beside their other overloads.
const fromList = <const N extends string>(names: readonly N[]): Type<N> => t.enum('Listed', names);
const fromOrdinals = <N extends string>(ordinals: Record<N, number>): Type<N> => t.enum('Numbered', ordinals);
const anyOrdinals: Record<string, number> = { A: 1 };
ok(reads<'A' | 'B'>()(fromList(['A', 'B'])));
ok(reads<'A'>()(fromOrdinals({ A: 1 })));
ok(reads<'A' | 'B'>()(t.enum<'A' | 'B'>('Stated', ['A', 'B'], { default: 'B' })));
ok(reads<'A'>()(t.enum('Frozen', { A: 1 } as const)));
ok(reads<string>()(t.enum('Open', anyOrdinals)));
ok(reads<string>()(t.enum('Open', Object.keys(anyOrdinals))));
class Origin {
  x = 0;
  y = 0;
}
export const OriginType = t.class(Origin, t.struct('Origin', { x: t.key(t.float64), y: t.float64 }));
export const originKey: InferKey<typeof OriginType> = { x: 1 };
// @ts-expect-error The struct says what the key is.
export const noOriginKey: InferKey<typeof OriginType> = { y: 1 };
export const forwarded = (...[made, struct, create]: Parameters<typeof t.class>): Type =>
  t.class(made, struct, create);
