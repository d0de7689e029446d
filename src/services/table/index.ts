// `weft-dds/table`: the live value of each key of a topic, as a map.
export type { TableChange } from './rows.js';
export { createTable, type Table, type TableEvents, type TableOptions } from './table.js';
