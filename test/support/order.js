/** For ava's `sortTestFiles`: the named files start first and in this order, and the others after them. */
export function startingWith(...names) {
  const rank = (file) => names.findIndex((name) => file.endsWith(`/${name}.test.js`)) + 1 || names.length + 1;
  return (a, b) => rank(a) - rank(b) || a.localeCompare(b);
}
