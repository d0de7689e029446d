/* global jest */
/* eslint-disable @typescript-eslint/no-require-imports */
require('./suite.cjs')(globalThis, jest, (name) => require(name));
