import { type FileHandle, open, rm } from 'node:fs/promises';
import { errorCode, errorMessage, UserError } from '../../base/errors.js';
import { formatBytes } from '../../base/format.js';
import type { Log } from '../../base/log.js';
import { printable } from '../../base/printable.js';
import type { Core } from '../../routing/core.js';
import { type Disk, DiskWriter } from './disk-writer.js';
import { fileHeader } from './pcapng-blocks.js';
import { Recorder } from './recorder.js';

/** What may wait for a slow disk. */
export const MAX_BACKLOG_BYTES = 16 << 20;
/** How long the end of a recording waits for a disk that hangs. */
export const CLOSE_TIMEOUT_MS = 5000;

const UNDER_WAY = 'a recording is under way; end it with record off';
const FILE_PROBLEMS: Record<string, string> = {
  EEXIST: 'it exists, and a recording never overwrites a file',
  ENOENT: 'its folder does not exist',
  ENOTDIR: 'its folder does not exist',
  EACCES: 'permission denied',
  EROFS: 'the disk is read-only',
  ENOSPC: 'the disk is full',
  EDQUOT: 'the disk quota is used up',
  EFBIG: 'the system allows no larger file',
};

const fileProblem = (error: unknown): string => FILE_PROBLEMS[errorCode(error) ?? ''] ?? errorMessage(error);

/** What the console's `record` shows. */
export interface RecordingState {
  recording: boolean;
  file: string;
  /** In the file, and on their way to it. */
  bytes: number;
  /** Why it has ended. */
  ended: string | null;
}

/** A file that a node's traffic goes to. Whatever goes wrong with it ends the recording, and nothing else. */
export class Recording {
  private readonly recorder: Recorder;
  private readonly writer: DiskWriter;
  private ended: string | undefined;
  private closed: Promise<void> | undefined;

  /** Starts at once. */
  constructor(
    private readonly core: Core,
    private readonly file: string,
    disk: Disk,
    private readonly log: Log,
  ) {
    this.writer = new DiskWriter(disk, core.clock, (error) => this.fail(fileProblem(error)));
    this.recorder = new Recorder(core, (block) => this.add(block));
    log.info({ file: printable(file), limit: formatBytes(core.settings.recordLimit) }, 'recording started');
    this.writer.append(fileHeader());
    this.recorder.attach();
  }

  /** Rejects with a `UserError`, and leaves no file behind. */
  static async start(core: Core, file: string, log: Log): Promise<Recording> {
    const refuse = (problem: string): never => {
      throw new UserError(`cannot record to ${printable(file)}: ${problem}`);
    };
    if (core.tap) refuse(UNDER_WAY);
    // An exclusive create follows no link, so the file is ours and no other user's.
    const disk: FileHandle = await open(file, 'wx', 0o600).catch((error: unknown) => refuse(fileProblem(error)));
    if (!core.tap) return new Recording(core, file, disk, log);
    // Another console session was quicker.
    await Promise.allSettled([disk.close(), rm(file)]);
    return refuse(UNDER_WAY);
  }

  get state(): RecordingState {
    return { recording: this.ended === undefined, file: this.file, bytes: this.bytes, ended: this.ended ?? null };
  }

  /** Settles once the file is whole, or the disk has had its time. Harmless for a recording that has ended. */
  stop(reason: string): Promise<void> {
    if (!this.closed) {
      this.end(reason);
      this.log.info({ file: printable(this.file), bytes: this.bytes, reason }, 'recording ended');
    }
    return this.closed!;
  }

  /** For a node that fails to start: its file would be in the way of the next try. */
  async discard(): Promise<void> {
    await this.stop('the node did not start');
    await rm(this.file).catch(() => undefined);
  }

  private get bytes(): number {
    return this.writer.writtenBytes + this.writer.backlogBytes;
  }

  private add(block: Buffer): void {
    if (this.ended) return;
    const { recordLimit } = this.core.settings;
    if (this.bytes + block.length > recordLimit) this.fail(`it reached --record-limit, ${formatBytes(recordLimit)}`);
    else if (this.writer.backlogBytes + block.length > MAX_BACKLOG_BYTES) this.fail('the disk is too slow');
    else this.writer.append(block);
  }

  /** Also after `stop`, since the last write may be the one that fails. */
  private fail(reason: string): void {
    this.end(reason);
    this.log.warn({ file: printable(this.file), bytes: this.bytes, reason }, 'recording ended early');
  }

  private end(reason: string): void {
    this.ended = reason;
    this.recorder.detach();
    this.closed ??= new Promise((resolve) => {
      const timeout = this.core.clock.after(CLOSE_TIMEOUT_MS, () => {
        this.fail('the disk is too slow, and the end of the file may be missing');
        resolve();
      });
      void this.writer.close().then(() => {
        timeout.cancel();
        resolve();
      });
    });
  }
}
