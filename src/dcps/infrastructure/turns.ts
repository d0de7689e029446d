// Shares the application's event loop: however many endpoints are busy, each turn does a bounded amount of work.
import { monotonic } from '../../core/clock.js';
import {
  READING_TIME,
  RECORD_COST,
  TASKS_PER_TURN,
  WAITING_TIME,
  WRITING_BYTES,
} from '../../ring/waiting-policy.js';

const ACCEPTED = Promise.resolve();

export interface Task {
  /** Belongs to this module. */
  queued: boolean;
  run(): void;
}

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

export const hasNoTasks = (): boolean => tasks.length === 0;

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

/** What a write of `size` bytes that was accepted returns. */
export function accepted(size: number): Promise<void> {
  if ((credit -= size + RECORD_COST) > 0) return ACCEPTED;
  credit = WRITING_BYTES;
  return new Promise(setImmediate);
}
