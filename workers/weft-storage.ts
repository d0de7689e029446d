import { serveStore } from '../src/dcps/durability/database.js';

await serveStore(process.argv[2]);
