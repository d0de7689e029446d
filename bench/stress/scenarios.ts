// The two runs: single kills among survivors, and rounds in which nobody survives.
import fs from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Member, Members } from './members.js';
import { Counter, type Board, type Part } from './protocol.js';

export interface Run {
  readonly members: Members;
  readonly board: Board;
  random(): number;
  start(part: Partial<Part> & Pick<Part, 'role'>): Member;
  progress(text: string): void;
}

/** How soon a dead reader must release a waiting writer. */
const RELEASE_LIMIT = 1000;
/** A writer that has not moved for this long is taken to wait. */
const STILL = 150;
/** Two participants with a segment, a semaphore and its FIFO each, and two rings. */
const FILES_PER_ROUND = 8;

const MOMENTS = ['running', 'running', 'running', 'set-up', 'set-up', 'in the lock', 'writer waits'] as const;

export async function kills(run: Run, count: number): Promise<Record<string, number>> {
  const { members, board, random } = run;
  const pick = <T>(items: readonly T[]): T => items[Math.floor(random() * items.length)];
  const progressOf = ({ part }: Member): number => board.get(part.id, Counter.progress);
  const results: Record<string, number> = {};
  const releases: number[] = [];
  let setUpTime = 0;

  const witness = run.start({ role: 'reader', isWitness: true });
  await members.reach(witness, 'ready');
  const start = (part: Parameters<Run['start']>[0]): Member =>
    run.start({ witness: witness.prefix, ...part });
  const living = [
    start({ role: 'writer' }),
    start({ role: 'writer', inThread: true }),
    start({ role: 'reader' }),
  ];
  for (const member of living) await members.reach(member, 'ready');

  const delivered = ({ part: { id } }: Member): Promise<void> =>
    members.until(
      `all that writer ${id} had published`,
      () =>
        board.get(id, Counter.witnessedLossless) >= board.get(id, Counter.lossless) &&
        board.get(id, Counter.witnessedLatest) >= board.get(id, Counter.latest),
    );

  /** Kills a reader while a writer waits for it, and times the release. */
  async function killBlocker(victim: Member): Promise<void> {
    const writers = living.filter(({ part }) => part.role === 'writer');
    const total = (): number => writers.reduce((sum, writer) => sum + progressOf(writer), 0);
    let [seen, since] = [total(), performance.now()];
    await members.until('the writers to wait', () => {
      if (total() !== seen) [seen, since] = [total(), performance.now()];
      return performance.now() - since > STILL;
    });
    const killed = performance.now();
    await members.kill(victim);
    await members.until('the release of the writers', () => total() !== seen);
    releases.push(Math.round(performance.now() - killed));
  }

  for (let kill = 1; kill <= count; kill++) {
    const moment = pick(MOMENTS);
    const fault = moment === 'in the lock' ? 'locked' : moment === 'writer waits' ? 'stuck' : undefined;
    const role = fault ? 'reader' : pick(['writer', 'reader'] as const);
    const inThread = random() < 0.5;
    // Node 20 cannot safely terminate a thread that has both sockets and promises at work, as `workers: false` has.
    // A stuck reader needs workers too, to finish matching every writer.
    const workers = fault !== 'locked' && (random() < 0.5 || inThread || fault === 'stuck');
    let victim = start({ role, fault, workers, inThread });
    await members.reach(victim, 'starting');
    const started = performance.now();
    if (moment === 'set-up') await sleep(random() * setUpTime * (workers ? 1 : 0.4));
    else await members.reach(victim, fault === 'locked' ? 'locked' : 'ready');
    board.storm = true;
    if (moment === 'running') {
      if (workers) setUpTime = performance.now() - started;
      await sleep(40 + random() * 60);
      // The newcomer takes the place of one of its kind, which may be itself.
      living.push(victim);
      victim = pick(living.filter(({ part }) => part.role === role));
      living.splice(living.indexOf(victim), 1);
    }
    await (fault === 'stuck' ? killBlocker(victim) : members.kill(victim));
    board.storm = false;

    if (role === 'writer') await delivered(victim);
    for (const [survivor, before] of [witness, ...living].map((one) => [one, progressOf(one)] as const)) {
      const what = `${survivor.part.role} ${survivor.part.id} to go on after kill ${kill}`;
      await members.until(what, () => progressOf(survivor) !== before);
    }
    const kind = `${victim.part.inThread ? 'terminate' : 'kill -9'}, ${role}, ${moment}`;
    results[kind] = (results[kind] ?? 0) + 1;
    if (kill % 50 === 0) run.progress(`${kill} kills; slowest release ${Math.max(...releases)} ms`);
  }

  for (const member of living) await members.close(member);
  for (const member of living) if (member.part.role === 'writer') await delivered(member);
  await members.close(witness);
  const slowestRelease = releases.sort((a, b) => a - b).at(-1) ?? 0;
  const summary = {
    ...Object.fromEntries(Object.entries(results).sort()),
    'lossless samples checked by the witness': progressOf(witness),
    'median release of a waiting writer, ms': releases[releases.length >> 1] ?? 0,
    'slowest release of a waiting writer, ms': slowestRelease,
  };
  if (slowestRelease <= RELEASE_LIMIT) return summary;
  throw new Error(
    `A dead reader held a writer for over ${RELEASE_LIMIT} ms. ${JSON.stringify(summary, null, 2)}`,
  );
}

/** It counts every new file of the transport, so no other Weft program may start meanwhile. */
export async function rounds(run: Run, count: number): Promise<Record<string, number>> {
  const { members, random } = run;
  const list = (): string[] => fs.readdirSync('/dev/shm').filter((file) => file.startsWith('weft-'));
  const before = new Set(list());
  const left = (): string[] => list().filter((file) => !before.has(file));
  const startPair = (): Member[] => [run.start({ role: 'writer' }), run.start({ role: 'reader' })];
  let [most, setUpTime] = [0, 0];

  for (let round = 1; round <= count; round++) {
    const pair = startPair();
    await members.reach(pair[0], 'starting');
    const started = performance.now();
    if (setUpTime > 0 && random() < 0.5) await sleep(random() * setUpTime);
    else {
      await members.reach(pair[1], 'ready');
      setUpTime = performance.now() - started;
    }
    await Promise.all(pair.map((member) => members.kill(member)));
    most = Math.max(most, left().length);
    if (most > FILES_PER_ROUND) throw new Error(`Round ${round} left ${left().join(' ')}.`);
    if (round % 50 === 0) run.progress(`${round} rounds`);
  }

  const pair = startPair();
  await members.reach(pair[1], 'ready');
  for (const member of pair) await members.close(member);
  if (left().length > 0) throw new Error(`A clean exit left ${left().join(' ')}.`);
  return { rounds: count, 'most files left by a round': most, 'files left by a clean exit': 0 };
}
