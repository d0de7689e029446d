/**
 * A constructor of plain objects, for those that a stream makes by the million. Once a literal's objects have
 * outlived a few collections, as they do while many readers wait, V8 makes all later ones in the old generation,
 * at several times the cost. It keeps no such count for a constructor.
 */
export function plain<T, A extends unknown[]>(fill: (this: T, ...args: A) => void): new (...args: A) => T {
  fill.prototype = Object.prototype;
  return fill as unknown as new (...args: A) => T;
}
