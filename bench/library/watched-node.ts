import { type ChildProcess, execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';

const CLI = fileURLToPath(new URL('../../dist/cli.js', import.meta.url));
const PROBE = new URL('stall-probe.js', import.meta.url).href;

export interface Figures {
  seconds: number;
  cpuSeconds: number;
  /** The most CPU time that the node's main thread spent in one turn of its event loop. */
  stallMs: number;
  peakBytes: number;
}

/** `osqh run` with one share, and a probe that times its stalls. Linux only. */
export class WatchedNode {
  /** As the log last said. Undefined until the first scan has ended. */
  files: number | undefined;
  private readonly child: ChildProcess;
  private readonly listening: Promise<void>;

  constructor(
    share: string,
    private readonly dataDir: string,
  ) {
    const ports = ['--host', '127.0.0.1', '--port', '0', '--admin-port', '0'];
    const flags = [...ports, '--data-dir', dataDir, '--share', share];
    this.child = spawn(process.execPath, ['--import', PROBE, CLI, 'run', ...flags], {
      stdio: ['ignore', 'pipe', 'inherit', 'ipc'],
    });
    this.listening = new Promise((resolve, reject) => {
      this.child.once('exit', () => reject(new Error('the node did not start')));
      createInterface(this.child.stdout!).on('line', (line) => {
        const entry = JSON.parse(line) as { event?: string; msg: string; files: number };
        if (entry.event === 'listening') resolve();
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
    await this.listening;
    await this.probe(probes);
    const [startedAt, cpuBefore] = [performance.now(), this.cpuSeconds()];
    await work();
    const stallMs = await this.probe(false);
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

  /** Switches the probe on or off, and gives the longest stall since the last call. */
  private async probe(isOn: boolean): Promise<number> {
    this.child.send(isOn);
    return (await once(this.child, 'message'))[0] as number;
  }

  private cpuSeconds(): number {
    const fields = this.read('stat').split(') ')[1]!.split(' ');
    return (Number(fields[11]) + Number(fields[12])) / 100;
  }
}
