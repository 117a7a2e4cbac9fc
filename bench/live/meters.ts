// What Linux knows of another process.
import { readdirSync, readFileSync } from 'node:fs';

/** User and system time of all its threads. `schedstat` counts nanoseconds, where `stat` has hundredths of a second. */
export function cpuMicros(pid: number): number {
  const nanosOf = (thread: string): number => parseInt(readFileSync(`/proc/${pid}/task/${thread}/schedstat`, 'utf8'));
  return readdirSync(`/proc/${pid}/task`).reduce((sum, thread) => sum + nanosOf(thread), 0) / 1000;
}

function statusBytes(pid: number, field: string): number {
  return 1024 * Number(new RegExp(`${field}:\\s*(\\d+)`).exec(readFileSync(`/proc/${pid}/status`, 'utf8'))![1]);
}

export const residentBytes = (pid: number): number => statusBytes(pid, 'VmRSS');
export const peakResidentBytes = (pid: number): number => statusBytes(pid, 'VmHWM');
