// Misbehaves as it loads, in the way that its URL names.
import { fail } from './bus.js';

await fail(new URL(import.meta.url).search.slice(1));

export default () => 5;
