// A link to nowhere, which writes a file to show that it ran, and that it was allowed to.
import fs from 'node:fs';

export default function link({ address, report }) {
  fs.writeFileSync(report, 'ran');
  return { address, maxDatagram: 8192, open() {}, send() {}, close() {} };
}
