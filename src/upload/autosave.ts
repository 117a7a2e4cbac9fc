import { type Clock, every, type Timer } from '../base/clock.js';
import type { StateFile } from '../base/state-file.js';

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
    private readonly file: Pick<StateFile<State>, 'save'>,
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
    if (revision === this.savedRevision) return;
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
