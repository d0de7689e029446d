/** An endpoint with work to do now or later. */
export interface Task {
  readonly priority: number;
  /** Both belong to the scheduler. */
  awake: boolean;
  deadline: number;
  /** Does what is due, and returns when to be called again. */
  service(now: number): number;
}

/** Callbacks may wake tasks again. After this many rounds the caller gets its turn. */
const MAX_ROUNDS = 4;

/** Runs the endpoints that were woken or whose deadline has come. Idle ones cost nothing. */
export class Scheduler {
  #awake: Task[] = [];
  readonly #waiting = new Set<Task>();
  /** No waiting task is due before this. */
  #earliest = Infinity;
  /** The tasks of this round that are yet to run. */
  #left = 0;

  /** Whether the task that runs is the last, so that nothing more would join the open datagrams. */
  get isAtLast(): boolean {
    return this.#left === 0 && this.#awake.length === 0;
  }

  wake(task: Task): void {
    if (task.awake) return;
    task.awake = true;
    this.#awake.push(task);
  }

  /** Returns the next deadline. */
  run(now: number): number {
    if (now >= this.#earliest) {
      this.#earliest = Infinity;
      for (const task of this.#waiting) {
        if (task.deadline <= now) this.wake(task);
        else this.#earliest = Math.min(this.#earliest, task.deadline);
      }
    }
    for (let round = 0; round < MAX_ROUNDS && this.#awake.length > 0; round++) {
      const tasks = this.#awake;
      this.#awake = [];
      if (tasks.length > 1) tasks.sort((a, b) => b.priority - a.priority);
      this.#left = tasks.length;
      for (const task of tasks) {
        this.#left--;
        task.awake = false;
        task.deadline = task.service(now);
        if (task.deadline === Infinity) this.#waiting.delete(task);
        else this.#waiting.add(task);
        this.#earliest = Math.min(this.#earliest, task.deadline);
      }
    }
    if (this.#waiting.size === 0) this.#earliest = Infinity;
    return this.#awake.length > 0 ? now : this.#earliest;
  }
}
