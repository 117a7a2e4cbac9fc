import { join } from 'node:path';
import { type Clock, every, type Timer } from '../base/clock.js';
import type { Log } from '../base/log.js';
import { StateFile, type StateFormat } from '../base/state-file.js';

/** A node with no data folder stores nothing. */
export function stateFileIn<State extends object>(
  dataDir: string | undefined,
  name: string,
  format: StateFormat<State>,
  log: Log,
): StateFile<State> | undefined {
  return dataDir === undefined ? undefined : new StateFile(join(dataDir, name), format, log);
}

export interface Saveable<State> {
  revision(): number;
  state(): State;
}

/** Keeps a state file up to date, one write at a time. A write that fails is tried again a period later. */
export class Autosave<State extends object> {
  private savedRevision: number;
  private writing: Promise<void> | undefined;
  private readonly timer: Timer;

  constructor(
    private readonly file: StateFile<State> | undefined,
    private readonly source: Saveable<State>,
    clock: Clock,
    periodMs: number,
  ) {
    this.savedRevision = source.revision();
    this.timer = every(clock, periodMs, () => {
      if (!this.writing) void this.flush();
    });
  }

  async flush(): Promise<void> {
    while (this.writing) await this.writing;
    const revision = this.source.revision();
    if (!this.file || revision === this.savedRevision) return;
    this.writing = this.file.save(this.source.state()).then((saved) => {
      if (saved) this.savedRevision = revision;
      this.writing = undefined;
    });
    await this.writing;
  }

  stop(): Promise<void> {
    this.timer.cancel();
    return this.flush();
  }
}
