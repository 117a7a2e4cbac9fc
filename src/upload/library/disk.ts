import type { Clock } from '../../base/clock.js';

/** Node has four threads for all its files and host names, and a call to a dead mount keeps one for good. */
const MAX_CALLS = 3;
/** A sleeping disk spins up in less. */
export const STALLED_AFTER_MS = 20_000;

interface Call {
  disk: Disk;
  start(): void;
}

/** Lets few calls to the shared disks run at once, so that one which hangs stops neither the node nor the others. */
export class DiskCalls {
  private readonly running = new Set<Call>();
  private readonly waiting = new Set<Call>();

  constructor(private readonly shareCount: number) {}

  async run<Result>(disk: Disk, work: () => Promise<Result>): Promise<Result> {
    const call: Call = { disk, start: () => undefined };
    if (this.hasRoomFor(call)) this.running.add(call);
    else await new Promise<void>((start) => this.waiting.add(Object.assign(call, { start })));
    try {
      return await work();
    } finally {
      this.running.delete(call);
      this.startNext();
    }
  }

  /** Of several shares each gets one call, and no device gets all the calls. */
  private hasRoomFor({ disk }: Call): boolean {
    if (this.running.size >= MAX_CALLS) return false;
    if (this.shareCount === 1) return true;
    const disks = [...this.running].map((call) => call.disk);
    const onDevice = disks.filter(({ device }) => device !== undefined && device === disk.device);
    return !disks.includes(disk) && onDevice.length < MAX_CALLS - 1;
  }

  private startNext(): void {
    for (const call of this.waiting) {
      if (this.running.size >= MAX_CALLS) return;
      if (!this.hasRoomFor(call)) continue;
      this.waiting.delete(call);
      this.running.add(call);
      call.start();
    }
  }
}

/** One share's way to its disk. */
export class Disk {
  /** Known once the share has been found. */
  device: bigint | undefined;
  private unanswered = 0;
  private silentSince = 0;

  constructor(
    private readonly calls: DiskCalls,
    private readonly clock: Clock,
  ) {}

  get isStalled(): boolean {
    return this.unanswered > 0 && this.clock.now() - this.silentSince >= STALLED_AFTER_MS;
  }

  /** `work` makes one call at a time. */
  run<Result>(work: () => Promise<Result>): Promise<Result> {
    return this.watch(() => this.calls.run(this, work));
  }

  /** For work that does not use the thread pool. */
  async watch<Result>(work: () => Promise<Result>): Promise<Result> {
    if (this.unanswered++ === 0) this.silentSince = this.clock.now();
    try {
      return await work();
    } finally {
      this.unanswered--;
      this.silentSince = this.clock.now();
    }
  }
}
