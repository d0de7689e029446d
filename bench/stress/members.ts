// Starts and kills the members of a run, and notices whatever else happens to them.
import { fork, type ChildProcess } from 'node:child_process';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Order, Part, Report } from './protocol.js';

/** A survivor that makes no progress for this long counts as hung. */
const PATIENCE = 120_000;

export interface Member {
  readonly part: Part;
  readonly host: ChildProcess;
  readonly events: Set<Report['event']>;
  prefix?: string;
  doomed?: boolean;
}

export class Members {
  readonly #violations: string[] = [];
  /** Each process, and whom it runs now. */
  readonly #hosts = new Map<ChildProcess, Member | undefined>();

  #fork(): ChildProcess {
    const host = fork(new URL('host.js', import.meta.url), { stdio: ['ignore', 'inherit', 'pipe', 'ipc'] });
    let errors = '';
    host.stderr?.on('data', (text) => (errors += text));
    host.on('message', (report: Report) => {
      const member = this.#hosts.get(host);
      member?.events.add(report.event);
      if (report.event === 'ready' && member) member.prefix = report.prefix;
      if (report.event === 'violation') this.#violations.push(report.text);
      if (report.event === 'ended' && !member?.doomed) this.#violations.push(`A thread ended. ${errors}`);
    });
    host.on('close', (code, signal) => {
      const member = this.#hosts.get(host);
      this.#hosts.delete(host);
      member?.events.add('ended');
      if (!member?.doomed || (code !== 0 && signal !== 'SIGKILL'))
        this.#violations.push(
          `The process of member ${member?.part.id} ended with ${signal ?? code}. ${errors}`,
        );
    });
    return host;
  }

  start(part: Part): Member {
    const idle = part.inThread ? [...this.#hosts].find(([, member]) => !member)?.[0] : undefined;
    const member: Member = { part, host: idle ?? this.#fork(), events: new Set() };
    this.#hosts.set(member.host, member);
    member.host.send({ start: part } satisfies Order);
    return member;
  }

  /** Fails on a violation anywhere, or if the condition stays false. */
  async until(what: string, condition: () => boolean): Promise<void> {
    for (const limit = performance.now() + PATIENCE; ; await sleep(4)) {
      if (this.#violations.length > 0) throw new Error(this.#violations.slice(0, 5).join('\n'));
      if (condition()) return;
      if (performance.now() > limit) throw new Error(`Waited ${PATIENCE} ms in vain for ${what}.`);
    }
  }

  reach(member: Member, event: Report['event']): Promise<void> {
    return this.until(`${member.part.role} ${member.part.id} to be ${event}`, () => member.events.has(event));
  }

  /** `kill -9` for a process, `worker.terminate()` for a thread. */
  async kill(member: Member): Promise<void> {
    member.doomed = true;
    if (member.part.inThread) member.host.send('terminate' satisfies Order);
    else member.host.kill('SIGKILL');
    await this.reach(member, 'ended');
    if (this.#hosts.has(member.host)) this.#hosts.set(member.host, undefined);
  }

  async close(member: Member): Promise<void> {
    member.doomed = true;
    member.host.send('close' satisfies Order);
    await this.until(`member ${member.part.id} to exit`, () => !this.#hosts.has(member.host));
  }

  killAll(): void {
    for (const host of this.#hosts.keys()) host.removeAllListeners('close').kill('SIGKILL');
    this.#hosts.clear();
  }
}
