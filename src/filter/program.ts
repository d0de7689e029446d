/**
 * Builds one function from source text. Values never enter that text: each is passed in as data and the
 * source holds only its generated name. Member names enter as JSON strings, and indices as checked integers.
 */
export class Program {
  readonly #names = new Map<unknown, string>();

  /** The name by which the source refers to a value. */
  constant(value: unknown): string {
    let name = this.#names.get(value);
    if (name === undefined) this.#names.set(value, (name = `k${this.#names.size}`));
    return name;
  }

  /** Source that calls a function. */
  call(callee: (...args: never[]) => unknown, ...args: string[]): string {
    return `${this.constant(callee)}(${args.join(', ')})`;
  }

  /** The value of `source`, which is a function expression. */
  build<F>(source: string): F {
    const names = [...this.#names.values()].join(', ');
    return new Function('data', `'use strict'; const [${names}] = data; return ${source};`)(
      this.#names.keys(),
    ) as F;
  }
}
