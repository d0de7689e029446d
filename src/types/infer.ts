// The TypeScript types of samples. Nothing here exists at run time.
//
// A user's `export const` must be printable in a declaration file, where the names of this module are out of
// reach. So whatever a builder returns is `Flat` or a conditional type, which the compiler writes out.
import type { Type } from './model.js';

/** A sample as it is read. */
export type Infer<X> = [X] extends [Type<infer T, unknown, unknown>] ? T : never;

/** A sample as it may be written: plain arrays stand for typed ones, and nothing need be mutable. */
export type InferInput<X> = [X] extends [Type<unknown, infer W, unknown>] ? W : never;

/** An object with the key members of a sample. */
export type InferKey<X> = [X] extends [Type<unknown, unknown, infer K>] ? K : never;

/** A number type. It has no key members, so their place names the typed array `A` that holds a sequence of it. */
export type NumberType<T, A> = [T] extends [unknown] ? Type<T, T, () => A> : never;

export type Role = 'plain' | 'key' | 'optional';

export interface MemberOptions<W = unknown> {
  /** The member id. By default it is one more than the previous member's. */
  id?: number;
  /** Takes the id from a hash of this text, or of the member's name when `true`. */
  hashId?: string | true;
  /** A reader that does not know the member must drop the sample. */
  mustUnderstand?: boolean;
  /** What a reader sees when the writer's type lacks the member. For primitives, strings and enums. */
  default?: W;
  /** `@external`. It changes the type's identity, and neither samples nor bytes. */
  external?: boolean;
  /** Makes an integer a bit field, whose values must fit this many bits. It travels at its type's full width. */
  bits?: number;
  /** For a member of a value type. It travels like any other. */
  private?: boolean;
}

/** A type with the properties that it has as a member of a struct or union. */
export interface Member<X extends Type = Type, R extends Role = Role> {
  readonly kind: 'member';
  readonly type: X;
  readonly role: R;
  /** @internal */
  readonly options: MemberOptions;
}

/** A case of a union, with its labels `L`. */
export interface Case<X extends Type = Type, L = unknown, Default extends boolean = boolean> {
  readonly member: X | Member<X, 'plain'>;
  readonly labels: readonly L[];
  readonly isDefault: Default;
}

export type MemberInput = Type | Member;

export type TypeOf<M> = [M] extends [{ kind: 'member'; type: infer X extends Type }] ? X : Extract<M, Type>;
export type RoleOf<M> = [M] extends [{ role: infer R extends Role }] ? R : 'plain';

/** One object type in place of an intersection, for exact comparison and readable hints. */
export type Flat<T> = { [P in keyof T]: T[P] } & {};

type Named<M, R extends Role> = { [P in keyof M]: RoleOf<M[P]> extends R ? P : never }[keyof M];
type Read<M> = Infer<[M] extends [{ kind: 'member'; type: infer X }] ? X : M>;
type Written<M> = InferInput<[M] extends [{ kind: 'member'; type: infer X }] ? X : M>;
type Key<M> = InferKey<[M] extends [{ kind: 'member'; type: infer X }] ? X : M>;
type KeyPart<M> = keyof Key<M> extends never ? Written<M> : Key<M>;

export type StructRead<M> = { [P in Named<M, 'plain' | 'key'>]: Read<M[P]> } & {
  [P in Named<M, 'optional'>]?: Read<M[P]>;
};

export type StructWritten<M> = { [P in Named<M, 'plain' | 'key'>]: Written<M[P]> } & {
  [P in Named<M, 'optional'>]?: Written<M[P]> | undefined;
};

export type StructKey<M> = { [P in Named<M, 'key'>]: KeyPart<M[P]> };

type Absent<M> = RoleOf<M> extends 'optional' ? undefined : never;

export type TupleRead<M> = { -readonly [P in keyof M]: Read<M[P]> | Absent<M[P]> };
export type TupleWritten<M> = { readonly [P in keyof M]: Written<M[P]> | Absent<M[P]> };
export type TupleKey<M> = Flat<StructKey<Pick<M, keyof M & `${number}`>>>;

export type ListRead<X> = [X] extends [Type<unknown, unknown, () => infer A>] ? A : Infer<X>[];
export type ListWritten<X> = [X] extends [Type<unknown, unknown, () => infer A>]
  ? A | readonly InferInput<X>[]
  : readonly InferInput<X>[];

export type ArrayRead<X, D> = D extends readonly [number, ...infer Rest extends [number, ...number[]]]
  ? ArrayRead<X, Rest>[]
  : ListRead<X>;

export type ArrayWritten<X, D> = D extends readonly [number, ...infer Rest extends [number, ...number[]]]
  ? readonly ArrayWritten<X, Rest>[]
  : ListWritten<X>;

type Cases = Record<string, Case>;

/** The value of a union whose discriminator selects no case, if there can be one. */
type NoCase<D, C extends Cases> = true extends C[keyof C]['isDefault']
  ? never
  : [Exclude<D, C[keyof C]['labels'][number]>] extends [never]
    ? never
    : { kind: undefined; value?: undefined; discriminator: D };

export type UnionRead<D, C extends Cases> = [C] extends [unknown]
  ? | {
        [P in keyof C]: { kind: P; value: C[P] extends Case<infer X> ? Infer<X> : never; discriminator?: D };
      }[keyof C]
    | NoCase<D, C>
  : never;

export type UnionWritten<D, C extends Cases> = [C] extends [unknown]
  ? | {
        [P in keyof C]: {
          kind: P;
          value: C[P] extends Case<infer X> ? InferInput<X> : never;
          discriminator?: D;
        };
      }[keyof C]
    | NoCase<D, C>
  : never;

/** A bit field: its width, or its width and the type of its value. */
export type BitField = number | { readonly bits: number; readonly type: Type<boolean | number | bigint> };

export type BitsetValue<F> = Flat<{
  -readonly [P in keyof F as F[P] extends { padding: number } ? never : P]: F[P] extends { type: infer X }
    ? Infer<X>
    : number;
}>;

/** What `enum` declares in TypeScript, if `E` is that: its values are strings, or it also maps numbers to names. */
export type DeclaredEnum<E> = E[keyof E & string] extends string
  ? E extends readonly unknown[]
    ? never
    : E
  : E extends Readonly<Record<number, infer Name>>
    ? string extends Name
      ? unknown extends Name
        ? never
        : E
      : never
    : never;

/** The members of an instance of a class, by name: its properties, and what `getX()` or `isX()` gives. */
export type ClassMembers<C> = {
  [
    P in keyof C as C[P] extends (...args: never) => unknown
      ? P extends `${'get' | 'is'}${infer Name}`
        ? Uncapitalize<Name>
        : P
      : P
  ]: C[P] extends (...args: never) => infer R ? R : C[P];
};
