/** A job that never runs twice at once. Callers who come while it runs share the next run. */
export class OneAtATime {
  private last = Promise.resolve();
  private next: Promise<void> | undefined;
  private unfinished = 0;

  /** `job` must not reject. */
  constructor(private readonly job: () => Promise<void>) {}

  get isBusy(): boolean {
    return this.unfinished > 0;
  }

  /** Resolves when a run that began after this call has ended. */
  run(): Promise<void> {
    if (this.next) return this.next;
    this.unfinished++;
    return (this.next = this.last =
      this.last.then(async () => {
        this.next = undefined;
        await this.job();
        this.unfinished--;
      }));
  }
}
