import { type ChildProcess, execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';

const CLI = fileURLToPath(new URL('../../dist/cli.js', import.meta.url));
const PROBE_EVERY_MS = 10;

export interface Figures {
  seconds: number;
  cpuSeconds: number;
  /** The most CPU time that the node's main thread spent while one request waited. Load that delays the client adds to it. */
  stallMs: number;
  peakBytes: number;
}

/** `osqh run` with one share, and a client that keeps asking it for a sign of life. Linux only. */
export class WatchedNode {
  /** As the log last said. Undefined until the first scan has ended. */
  files: number | undefined;
  private readonly child: ChildProcess;
  private readonly health: Promise<string>;

  constructor(
    share: string,
    private readonly dataDir: string,
  ) {
    const ports = ['--host', '127.0.0.1', '--port', '0', '--admin-port', '0', '--metrics-port', '0'];
    const flags = [...ports, '--data-dir', dataDir, '--share', share];
    this.child = spawn(process.execPath, [CLI, 'run', ...flags], { stdio: ['ignore', 'pipe', 'inherit'] });
    this.health = new Promise((resolve, reject) => {
      this.child.once('exit', () => reject(new Error('the node did not start')));
      createInterface(this.child.stdout!).on('line', (line) => {
        const entry = JSON.parse(line) as { event?: string; msg: string; metrics: string; files: number };
        if (entry.event === 'listening') resolve(`http://${entry.metrics}/healthz`);
        if (entry.msg === 'sharing files') this.files = entry.files;
      });
    });
  }

  async console<Reply>(command: string): Promise<Reply> {
    const words = [CLI, 'console', '--data-dir', this.dataDir, command, '--json'];
    return JSON.parse((await promisify(execFile)(process.execPath, words)).stdout) as Reply;
  }

  /** The probes cost CPU time too, so a phase whose cost matters is watched without them. */
  async watch(work: () => Promise<unknown>, probes = true): Promise<Figures> {
    const url = await this.health;
    const [startedAt, cpuBefore] = [performance.now(), this.cpuSeconds()];
    let [stallMs, isWorking] = [0, true];
    const done = work().finally(() => (isWorking = false));
    done.catch(() => undefined);
    for (; isWorking && probes; await sleep(PROBE_EVERY_MS)) {
      const before = this.mainThreadMs();
      await (await fetch(url)).text();
      stallMs = Math.max(stallMs, this.mainThreadMs() - before);
    }
    await done;
    const peakBytes = 1024 * Number(/VmHWM:\s*(\d+)/.exec(this.read('status'))![1]);
    return {
      seconds: (performance.now() - startedAt) / 1000,
      cpuSeconds: this.cpuSeconds() - cpuBefore,
      stallMs,
      peakBytes,
    };
  }

  async until(condition: () => unknown, everyMs = 100): Promise<void> {
    for (; !(await condition()); await sleep(everyMs)) {
      if (this.child.exitCode !== null || this.child.signalCode) throw new Error('the node has ended');
    }
  }

  async stop(): Promise<void> {
    if (this.child.kill()) await once(this.child, 'exit');
  }

  private read(name: string): string {
    return readFileSync(`/proc/${this.child.pid}/${name}`, 'latin1');
  }

  private mainThreadMs(): number {
    return parseInt(this.read('schedstat')) / 1e6;
  }

  private cpuSeconds(): number {
    const fields = this.read('stat').split(') ')[1]!.split(' ');
    return (Number(fields[11]) + Number(fields[12])) / 100;
  }
}
