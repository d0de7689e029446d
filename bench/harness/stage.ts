// The processes of one run. Any that ends early fails the run, and none outlasts it.
import { spawn, type ChildProcessWithoutNullStreams } from 'node:child_process';
import { EventEmitter, once } from 'node:events';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import type { Part } from '../players/player.js';
import type { Figures, Settings } from './model.js';
import { freshSharedMemory } from './namespace.js';

/** Seconds that a run may take beyond its warm-up and measurement. */
const GRACE = 120;
/** Milliseconds for a process to write its profiles. */
const PROFILE_GRACE = 30_000;
const KEPT_OUTPUT = 2000;

export class Player {
  readonly pid: number;
  /** Settles when the process is gone. */
  readonly ended: Promise<string>;
  readonly #child: ChildProcessWithoutNullStreams;
  readonly #lines: string[] = [];
  readonly #events = new EventEmitter();
  #output = '';

  constructor([file, ...args]: string[], env: NodeJS.ProcessEnv) {
    const child = (this.#child = spawn(file, args, { env: { ...process.env, ...env } }));
    this.pid = child.pid ?? NaN;
    for (const input of [child.stdout, child.stderr]) {
      createInterface({ input }).on('line', (line) => {
        this.#output = `${this.#output}\n${line}`.slice(-KEPT_OUTPUT);
        this.#lines.push(line);
        this.#events.emit('line');
      });
    }
    this.ended = new Promise((resolve) => {
      child.on('error', (error) => resolve(error.message));
      child.on('close', (code, signal) =>
        resolve(`A process ended early (${signal ?? code}):${this.#output}`),
      );
    });
  }

  /** The next line of output that fits. */
  async line(pattern: RegExp): Promise<RegExpExecArray> {
    for (;;) {
      if (this.#lines.length === 0) await once(this.#events, 'line');
      const match = pattern.exec(this.#lines.shift() as string);
      if (match) return match;
    }
  }

  kill(signal: NodeJS.Signals): void {
    this.#child.kill(signal);
  }
}

export class Stage {
  readonly players: Player[] = [];
  readonly #profiled = new Set<Player>();
  readonly #name: string;
  #fail!: (error: Error) => void;
  #over = false;

  private constructor(
    readonly settings: Settings,
    /** A folder that goes away with the run. */
    readonly scratch: string,
    name: string,
  ) {
    this.#name = name;
  }

  /** Runs a trial once, in fresh processes. */
  static async play(
    trial: { id: string; once?: boolean; run(stage: Stage): Promise<Figures> },
    settings: Settings,
    run: number,
  ): Promise<Figures> {
    const uncover = settings.whyNotIsolated === undefined ? freshSharedMemory() : undefined;
    const scratch = fs.mkdtempSync(path.join(uncover ? '/dev/shm' : os.tmpdir(), 'bench-'));
    const stage = new Stage(settings, scratch, `${trial.id}.run${run}`);
    const failure = new Promise<never>((_, reject) => (stage.#fail = reject));
    const limit = Math.ceil(
      GRACE + 3 * settings.warmup + (trial.once ? settings.soak : 3 * settings.seconds),
    );
    const timer = setTimeout(() => stage.#fail(new Error(`No result within ${limit} s.`)), limit * 1000);
    try {
      return await Promise.race([failure, trial.run(stage)]);
    } finally {
      clearTimeout(timer);
      await stage.#clear();
      fs.rmSync(scratch, { recursive: true, force: true });
      uncover?.();
    }
  }

  spawn(command: string[], env: NodeJS.ProcessEnv = {}): Player {
    if (this.#over) throw new Error('The run is over.');
    const player = new Player(command, env);
    this.players.push(player);
    void player.ended.then((reason) => this.#fail(new Error(reason)));
    return player;
  }

  /** Starts one of the scripts in players/. */
  node(script: string, part: Partial<Part> & { role: string }, { weft = false } = {}): Player {
    const { seconds, warmup, profile, out } = this.settings;
    const file = fileURLToPath(new URL(`../players/${script}.js`, import.meta.url));
    const whole: Part = { size: 0, seconds, warmup, scratch: this.scratch, ...part };
    if (weft && profile)
      whole.profile = path.join(out, 'profiles', `${this.#name}.${part.role}${this.players.length}`);
    // The environment must not open the network to a participant with default options.
    const player = this.spawn([process.execPath, file, JSON.stringify(whole)], { WEFT_SCOPE: undefined });
    if (whole.profile) this.#profiled.add(player);
    return player;
  }

  async #clear(): Promise<void> {
    this.#over = true;
    // Outside a namespace, Weft's processes get the chance to remove their files from /dev/shm.
    const gently = this.#profiled.size > 0 || this.settings.whyNotIsolated !== undefined;
    const killAll = (signal: NodeJS.Signals): void => this.players.forEach((player) => player.kill(signal));
    killAll(gently ? 'SIGTERM' : 'SIGKILL');
    const timer = setTimeout(killAll, this.#profiled.size > 0 ? PROFILE_GRACE : 2000, 'SIGKILL');
    await Promise.all(this.players.map((player) => player.ended));
    clearTimeout(timer);
  }
}
