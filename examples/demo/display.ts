// The demo's live lines: redrawn in place on a terminal, and one after the other in a pipe.
import type { Report } from './reading.js';

export const count = (value: number): string => Math.round(value).toLocaleString('en-US');

function describe(report: Report | undefined, index: number): string {
  const name = `subscriber ${index + 1}`;
  if (!report) return `${name}  starting`;
  const time = (microseconds: number): string => (report.rate > 0 ? count(microseconds) : '-').padStart(6);
  return `${name}  ${count(report.rate).padStart(7)} samples/s   latency p50 ${time(report.p50)} µs   p99 ${time(report.p99)} µs`;
}

export class Display {
  readonly #reports: (Report | undefined)[];

  constructor(subscribers: number) {
    this.#reports = Array.from({ length: subscribers });
    if (process.stdout.isTTY) this.#draw();
  }

  update(index: number, report: Report): void {
    // The last report covers only a moment, so it is shown only if there was no other.
    if (report.final && this.#reports[index]) return;
    this.#reports[index] = report;
    if (!process.stdout.isTTY) return console.log(describe(report, index));
    process.stdout.moveCursor(0, -this.#reports.length);
    this.#draw();
  }

  #draw(): void {
    for (const line of this.#reports.map(describe)) {
      process.stdout.clearLine(0);
      // A line that wrapped would spoil the count of lines to go back.
      console.log(line.slice(0, (process.stdout.columns || Infinity) - 1));
    }
  }
}
