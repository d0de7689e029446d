import { serveStore } from '../src/services/durability/database.js';

await serveStore(process.argv[2]);
