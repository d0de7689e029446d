// Shares the application's event loop: however many endpoints are busy, each turn does a bounded amount of work.
import { availableParallelism } from 'node:os';
import { monotonic } from '../../core/clock.js';

/** Readers take in samples for about this many milliseconds in one turn. */
const READING_TIME = 1;
/** The loops that one turn wakes run side by side. More would push each other out of the processor's cache. */
const TASKS_PER_TURN = 32;
/** Loops of awaited writes let the event loop turn after about this many bytes. */
const WRITING_BYTES = 2 ** 19;
/** In milliseconds. */
const SHORT_WAIT = 0.1;
const MAX_PATIENCE = 64;
const RECORD_COST = 64;
/** Loops of waits that never have to wait let the event loop turn after about this many milliseconds. */
const WAITING_TIME = 5;
const ACCEPTED = Promise.resolve();

export interface Task {
  /** Belongs to this module. */
  queued: boolean;
  run(): void;
}

let cores = 0;
let tasks: Task[] = [];
let credit = WRITING_BYTES;
let nextBreak = 0;

function runTasks(): void {
  const due = tasks;
  const end = due.length > 1 ? monotonic() + READING_TIME : Infinity;
  let done = 0;
  tasks = [];
  try {
    do {
      const task = due[done++];
      task.queued = false;
      task.run();
    } while (done < due.length && done < TASKS_PER_TURN && monotonic() < end);
  } finally {
    if (done < due.length) {
      if (tasks.length === 0) setImmediate(runTasks);
      tasks = due.slice(done).concat(tasks);
    }
  }
}

/** Runs a task on a later turn, after those that wait already. */
export function later(task: Task): void {
  if (task.queued) return;
  task.queued = true;
  if (tasks.push(task) === 1) setImmediate(runTasks);
}

/** Runs a task now if no other waits, so that a lone sample is not delayed. */
export function soon(task: Task): void {
  if (tasks.length === 0) task.run();
  else later(task);
}

/** What a wait that is over at once resolves with. */
export function satisfied(): Promise<void> | undefined {
  if (monotonic() < nextBreak) return undefined;
  return new Promise(setImmediate).then(() => void (nextBreak = monotonic() + WAITING_TIME));
}

/**
 * Decides whether to look again on the next turn in place of sleeping. Sleeping and waking cost both processes
 * tens of microseconds, so looking pays while waits are shorter than that. It stops after one longer wait.
 */
export class Lookout {
  #since = 0;
  /** The short waits to sleep through before looking is tried. It doubles while looking fails. */
  #patience = 1;
  #shortWaits = 0;

  /** There was nothing to do. Returns whether to look again. */
  missed(): boolean {
    const now = monotonic();
    this.#since ||= now;
    return this.#shortWaits >= this.#patience && now - this.#since < SHORT_WAIT;
  }

  /** There was something to do. `helps` is whether the other side is a process that can run meanwhile. */
  found(helps: boolean): void {
    if (this.#since === 0) return;
    const looked = this.#shortWaits >= this.#patience;
    const short = helps && monotonic() - this.#since < SHORT_WAIT && (cores ||= availableParallelism()) > 1;
    // Looking fails again and again when the other side needs this very core.
    if (looked)
      this.#patience = short ? Math.max(1, this.#patience - 1) : Math.min(2 * this.#patience, MAX_PATIENCE);
    this.#shortWaits = short ? this.#shortWaits + 1 : 0;
    this.#since = 0;
  }
}

/** What a write of `size` bytes that was accepted returns. */
export function accepted(size: number): Promise<void> {
  if ((credit -= size + RECORD_COST) > 0) return ACCEPTED;
  credit = WRITING_BYTES;
  return new Promise(setImmediate);
}
