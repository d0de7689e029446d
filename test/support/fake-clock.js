const MAX_READINGS = 1000;

/**
 * Until the test ends, the global `performance` stands still, as under the fake timers of Jest and Vitest. A loop that
 * waits for it to move fails instead of hanging. Only for serial tests.
 */
export function stopGlobalClock(t) {
  const real = Object.getOwnPropertyDescriptor(globalThis, 'performance');
  let readings = 0;
  const now = () => {
    if (++readings > MAX_READINGS) throw new Error('A loop waits for a clock that stands still.');
    return 0;
  };
  Object.defineProperty(globalThis, 'performance', { value: { now }, configurable: true });
  t.teardown(() => Object.defineProperty(globalThis, 'performance', real));
}
