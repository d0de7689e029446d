/* global vi */
import suite from './suite.cjs';

suite(globalThis, vi, (name) => import(name));
