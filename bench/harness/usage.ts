// What the kernel says about processes, so that every contestant is measured from outside and in the same way.
// Without /proc the figures are NaN, and are left out of the report.
import fs from 'node:fs';
import { sum } from './model.js';

const TICKS_PER_SECOND = 100;

export function readProc(file: string): string {
  try {
    return fs.readFileSync(`/proc/${file}`, 'utf8');
  } catch {
    return '';
  }
}

/** User and system time of all threads, in seconds. */
export function cpuTime(pid: number): number {
  if (readProc(`${pid}/schedstat`) !== '') {
    // Exact to the nanosecond, which an idle process needs. No contestant ends a thread while it is measured.
    const threads = fs.readdirSync(`/proc/${pid}/task`);
    return sum(threads.map((id) => parseInt(readProc(`${pid}/task/${id}/schedstat`)) || 0)) / 1e9;
  }
  const fields = readProc(`${pid}/stat`)
    .replace(/^.*\) /s, '')
    .split(' ');
  return (Number(fields[11]) + Number(fields[12])) / TICKS_PER_SECOND;
}

function statusBytes(pid: number, field: string): number {
  return Number(new RegExp(`^${field}:\\s*(\\d+) kB`, 'm').exec(readProc(`${pid}/status`))?.[1]) * 1024;
}

export const residentMemory = (pid: number): number => statusBytes(pid, 'VmRSS');
export const peakMemory = (pid: number): number => statusBytes(pid, 'VmHWM');
export const loopbackBytes = (): number => Number(/^\s*lo:\s*(\d+)/m.exec(readProc('net/dev'))?.[1]);
