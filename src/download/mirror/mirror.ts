import type { Readable } from 'node:stream';
import type { ContentFile } from '../content.js';
import type { Picker } from '../picker/picker.js';
import type { Run } from '../picker/run.js';
import { Unfit, type Job, type Source } from '../source.js';
import { interruptible } from '../waiting.js';
import { HttpTransport } from './http.js';
import { Missing, type Transfer, type Transport } from './transport.js';
import { layoutsOf, withoutPassword, type Layout } from './urls.js';

/** A mirror may lack a few files of a folder and still be useful. Past this, its URL is taken to be wrong. */
const MAX_MISSING_FILES = 8;
const ZEROS = Buffer.alloc(64 * 1024);

/** An HTTP, HTTPS or FTP server that has the files (BEP 19). */
export class Mirror implements Source {
  readonly kind = 'mirror';
  readonly name: string;
  bytes = 0;
  /** The readings of the URL that are still in question. The first one that works is kept. */
  private layouts: Layout[];
  private readonly missing = new Map<ContentFile, string>();

  /** `firstNames` are those of the download's first file. */
  constructor(
    private readonly url: string,
    private readonly firstNames: readonly string[],
    fileCount = 1,
  ) {
    this.name = withoutPassword(url);
    this.layouts = layoutsOf(url, firstNames, fileCount);
  }

  async run(job: Job, signal: AbortSignal): Promise<void> {
    if (this.layouts.length === 0) throw new Unfit('is not a valid URL');
    const isFtp = /^\s*ftp:/i.test(this.url);
    const transport = isFtp ? new (await import('./ftp.js')).FtpTransport() : new HttpTransport();
    try {
      const picker = job.picker ?? (await this.learnSize(job, transport, signal));
      while (!signal.aborted) {
        const lacking = [...this.missing.keys()].map((file) => picker.content.piecesOf(file));
        const offered = (piece: number): boolean => !lacking.some(({ start, end }) => piece >= start && piece < end);
        const spent = lacking.length > 0 && picker.firstMissing(offered) === undefined;
        if (spent || lacking.length > MAX_MISSING_FILES) throw new Unfit([...this.missing.values()][0]);
        const run = picker.runForMirror(this, offered);
        if (run) await this.follow(run, { job, picker, transport, signal });
        else await picker.idle(signal);
      }
    } finally {
      transport.close();
    }
  }

  private async learnSize(job: Job, transport: Transport, signal: AbortSignal): Promise<Picker> {
    const { facts, body } = await this.locate(this.firstNames, undefined, (url) =>
      transport.fetch(url, { start: 0, end: 1 }, this.firstNames, signal),
    );
    body.destroy();
    if (facts.length === undefined) throw new Unfit('does not say how large the file is');
    return job.describe({ ...facts, length: facts.length });
  }

  /** One request for each file that the run crosses. */
  private async follow(
    run: Run,
    { job, picker, transport, signal }: { job: Job; picker: Picker; transport: Transport; signal: AbortSignal },
  ): Promise<void> {
    const { content } = picker;
    let file = content.fileAt(run.position);
    try {
      while (!run.done) {
        file = content.fileAt(run.position);
        const { offset, length, remotePath } = file;
        if (file.padding) {
          run.accept(ZEROS.subarray(0, offset + length - run.position));
          continue;
        }
        const wanted = { start: run.position - offset, end: Math.min(length, run.end - offset) };
        const transfer = await eitherSignal(signal, run.revoked, (stop) =>
          this.locate(remotePath, length, (url) => transport.fetch(url, wanted, remotePath, stop)),
        );
        try {
          if (!content.pieceHashes) await job.describe({ ...transfer.facts, length });
          if (transfer.start > wanted.start) throw new Unfit('sent another range than the one asked for');
          if (transfer.start < wanted.start) run = sweepInstead(run, picker, file, transfer.start);
          await eitherSignal(signal, run.revoked, (stop) => pour(transfer, run, file, stop));
          if (!run.done && run.position <= offset + wanted.start) throw new Error('closed the connection');
        } finally {
          transfer.body.destroy();
        }
      }
    } catch (error) {
      if (error instanceof Missing && content.isFolder) {
        this.missing.set(file, `${error.message} for ${file.remotePath.join('/')}`);
      } else if (!run.revoked.aborted) throw error;
    } finally {
      run.close();
    }
  }

  private async locate(
    names: readonly string[],
    length: number | undefined,
    fetch: (url: URL) => Promise<Transfer>,
  ): Promise<Transfer> {
    let firstFailure: unknown;
    for (const layout of this.layouts) {
      try {
        const transfer = await fetch(layout(names));
        const found = transfer.facts.length;
        if (length !== undefined && found !== undefined && found !== length) {
          transfer.body.destroy();
          throw new Missing(`has a file of ${found} bytes, not ${length}`);
        }
        this.layouts = [layout];
        return transfer;
      } catch (error) {
        if (!(error instanceof Missing)) throw error;
        firstFailure ??= error;
      }
    }
    throw firstFailure;
  }
}

/** A server that cannot seek sends the file from its start, so everything that is needed is taken in this one pass. */
function sweepInstead(run: Run, picker: Picker, file: ContentFile, start: number): Run {
  const { content, store } = picker;
  run.close();
  const lastMissing = store.held.lastIndexOf(0, content.piecesOf(file).end - 1);
  const end = Math.max(run.end, content.startOf(lastMissing + 1));
  return picker.sweep(run.fetcher, { start: file.offset + start, end });
}

/** `AbortSignal.any` would leave a trace of every request on the long-lived signal. */
function eitherSignal<T>(one: AbortSignal, other: AbortSignal, work: (stop: AbortSignal) => Promise<T>): Promise<T> {
  const either = new AbortController();
  const abort = (): void => either.abort();
  return interruptible(one, abort, () => interruptible(other, abort, () => work(either.signal)));
}

/** Feeds the run until it or the file ends. A body that is all but read is left to end, which keeps its connection. */
function pour({ body, end }: Transfer, run: Run, file: ContentFile, stop: AbortSignal): Promise<void> {
  const fileEnd = file.offset + file.length;
  const bodyEnd = end === undefined ? undefined : file.offset + end;
  return consume(body, stop, (chunk) => {
    const wanted = chunk.subarray(0, fileEnd - run.position);
    const wasDone = run.done;
    run.accept(wanted);
    if (wasDone || wanted.length < chunk.length) return false;
    return run.position === bodyEnd || (!run.done && run.position < fileEnd);
  });
}

/** Hands over each chunk for as long as `take` wants more. Async iteration would copy them. */
function consume(body: Readable, stop: AbortSignal, take: (chunk: Buffer) => boolean): Promise<void> {
  return new Promise((resolve, reject: (error: Error) => void) => {
    if (body.destroyed) return reject(body.errored ?? new Error('closed the connection'));
    stop.addEventListener('abort', () => reject(new Error('stopped')));
    body.on('error', reject).on('end', resolve);
    body.on('close', () => reject(new Error('closed the connection')));
    body.on('data', (chunk: Buffer) => {
      try {
        if (take(chunk)) return;
        resolve();
      } catch (error) {
        reject(error as Error);
      }
      body.removeAllListeners('data').pause();
    });
  });
}
