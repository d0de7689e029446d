// A participant's own segment in /dev/shm, and the proof that a peer's is the same file system.
//
// The participant segment holds the application thread's notifier and a random proof, which discovery also
// carries. Its owner lock says, without any timeout, whether the participant still lives.
import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import { nanoid } from 'nanoid';
import { NOTIFIER_BYTES, PROOF_BYTES, semaphoreName, type NotifierHandle } from '../../ring/notifier.js';
import { LAYOUT_VERSION } from '../../ring/layout.js';
import { WATCHDOG_PERIOD } from '../../ring/waiting-policy.js';
import { monotonic } from '../../core/clock.js';
import { messageOf } from '../../core/errors.js';
import { quote } from '../../core/text.js';
import type { Watch } from '../../discovery/listing.js';
import { newOwnerName } from '../../shm/names.js';
import { Segment } from '../../shm/segment.js';
import { Semaphore } from '../../shm/semaphore.js';
import { whyNoSharedMemory } from '../../shm/support.js';
import { removeFilesOf, sweep } from '../../shm/sweep.js';

const user = (): string => String(process.geteuid?.() ?? '');

/** The peers' segments that are mapped, by name. The participants of a thread share them. */
const mapped = new Map<string, { segment: Segment; proof: string; users: number }>();
let lastLook: { at: number; dead: Segment[] } | undefined;

/** Those whose owners have died. The watchdogs of a thread share one look at the locks. */
export function deadSegments(): Segment[] {
  const now = monotonic();
  if (lastLook && now >= lastLook.at && now - lastLook.at < WATCHDOG_PERIOD / 2) return lastLook.dead;
  const dead = [...mapped.values()]
    .map(({ segment }) => segment)
    .filter((segment) => !segment.isOwnerAlive());
  lastLook = { at: now, dead };
  return dead;
}

function map(name: string): { segment: Segment; proof: string } {
  let entry = mapped.get(name);
  if (!entry) {
    const segment = Segment.attach(name, { mode: 'write', transport: true });
    entry = { segment, proof: Buffer.from(segment.buffer).toString('hex', 0, PROOF_BYTES), users: 0 };
    mapped.set(name, entry);
  }
  entry.users++;
  return entry;
}

/** Gives up what `prove` returned. */
export function unmap(segment: Segment): void {
  const entry = mapped.get(segment.name);
  if (entry && --entry.users > 0) return;
  mapped.delete(segment.name);
  segment.detach();
}

export class ParticipantSegment {
  readonly notifier: NotifierHandle;
  /** Why this participant cannot share memory, if it cannot. */
  problem: string | undefined;
  /** What discovery tells Weft peers. */
  readonly properties: Record<string, string>;
  #segment: Segment | undefined;
  #semaphore: Semaphore | undefined;

  /** `sweeps` says whether to remove what dead participants have left first. */
  constructor(refusal: string | undefined, sweeps: boolean) {
    const proof = randomBytes(PROOF_BYTES);
    const name = newOwnerName();
    this.problem = refusal ?? whyNoSharedMemory() ?? this.#create(name, proof, sweeps);
    if (this.problem === undefined) {
      this.notifier = { name };
      this.properties = {
        shm: name,
        proof: proof.toString('hex'),
        layout: String(LAYOUT_VERSION),
        user: user(),
      };
    } else {
      this.notifier = { name: nanoid(), local: new SharedArrayBuffer(NOTIFIER_BYTES) };
      this.properties = { noShm: this.problem.slice(0, 200) };
    }
  }

  #create(name: string, proof: Uint8Array, sweeps: boolean): string | undefined {
    try {
      if (sweeps) sweep();
      this.#segment = Segment.create(name, NOTIFIER_BYTES, { mode: 'write', transport: true });
      this.#semaphore = Semaphore.create(semaphoreName(name), { transport: true });
      new Uint8Array(this.#segment.buffer).set(proof);
      return undefined;
    } catch (error) {
      this.#remove(name);
      return messageOf(error);
    }
  }

  /**
   * Peers wake each other through files that they open when they first need to. Returns the problem, once, if that
   * can no longer work. What is mapped stays valid, so matches can still leave it in order.
   */
  check(): string | undefined {
    if (this.problem !== undefined || !this.#segment) return undefined;
    if (user() !== this.properties.user)
      this.problem = `The process has changed from user ${this.properties.user} to ${user()}, and cannot open its files in /dev/shm. Change the user before createParticipant().`;
    else if (fs.fstatSync(this.#segment.fd).nlink === 0)
      this.problem =
        "The participant's files in /dev/shm were removed. If systemd did that at a logout, set RemoveIPC=no in logind.conf, or run as a system user.";
    return this.problem;
  }

  /** Maps a peer's participant segment and finds its proof there, or says why that failed. */
  prove(properties: Record<string, string> | undefined): Segment | string {
    if (!properties) return 'The peer is not Weft, or is known from static discovery.';
    if (this.problem !== undefined) return this.problem;
    const { shm, proof, layout, noShm } = properties;
    if (shm === undefined) return `The peer says: ${quote(noShm ?? 'no shared memory')}`;
    if (layout !== String(LAYOUT_VERSION)) {
      return `The peer's shared memory has layout version ${quote(layout ?? '')}, and ours ${LAYOUT_VERSION}. Use the same version of Weft.`;
    }
    if (properties.user !== this.properties.user) {
      return `The peer runs as user ${quote(properties.user ?? '')}, and we as ${user()}. Shared memory is for one user.`;
    }
    try {
      const { segment, proof: found } = map(shm);
      if (found === proof) return segment;
      unmap(segment);
      return "The peer's segment does not hold the proof that the peer announced.";
    } catch (error) {
      return `The peer's segment cannot be mapped: it is on another host, or has another /dev/shm. ${messageOf(error)}`;
    }
  }

  /** Holds on to a peer's proof, if it has one. That outlasts this participant. */
  watch(properties: Record<string, string> | undefined): Watch | undefined {
    const proof = this.prove(properties);
    if (typeof proof === 'string') return undefined;
    return { isAlive: () => proof.isOwnerAlive(), close: () => unmap(proof) };
  }

  #remove(name: string): void {
    if (!this.#segment) return;
    removeFilesOf(name);
    this.#semaphore?.detach();
    this.#segment.detach();
    this.#segment = undefined;
  }

  close(): void {
    this.#remove(this.notifier.name);
  }
}
