// Static participants make no announcements, so nothing would tell a reader that a peer has restarted and counts
// its samples from 1 again. Each of their datagrams therefore starts with a submessage that names the run.
import type { GuidPrefix } from '../rtps/messages/guid.js';
import { readRun, RUN_SUBMESSAGE, writeRun } from './private-wire.js';
import { Recent } from '../core/recent.js';

const MAX_REMEMBERED = 4096;

export class Runs {
  /** The submessage for this run. */
  readonly preamble = writeRun(Math.floor(Math.random() * 2 ** 32));
  readonly #runs = new Recent<GuidPrefix, { current: number; former?: number }>(MAX_REMEMBERED);

  /** Whether a vendor submessage shows that its sender has restarted. A late one of the run before does not. */
  isRestart(id: number, body: Uint8Array, from: GuidPrefix): boolean {
    const run = id === RUN_SUBMESSAGE ? readRun(body) : undefined;
    const known = this.#runs.get(from);
    if (run === undefined || run === known?.current || run === known?.former) return false;
    this.#runs.set(from, { current: run, former: known?.current });
    return known !== undefined;
  }
}
