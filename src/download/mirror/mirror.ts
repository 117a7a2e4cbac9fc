import { setImmediate as nextTurn } from 'node:timers/promises';
import type { ContentFile, Range } from '../content.js';
import { withoutPassword } from '../http/urls.js';
import type { Picker } from '../picker/picker.js';
import type { Run } from '../picker/run.js';
import { Unfit } from '../source-errors.js';
import type { Job, Source } from '../source.js';
import { interruptible } from '../waiting.js';
import { HttpTransport } from './http.js';
import { layoutsOf, type Layout } from './layouts.js';
import { Missing, type Transfer, type Transport } from './transport.js';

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
    const transport = isFtp ? new (await import('./ftp.js')).FtpTransport(signal) : new HttpTransport(signal);
    const close = (): void => transport.close();
    await interruptible(signal, close, async () => {
      const picker = job.picker ?? (await this.learnSize(job, transport));
      while (!signal.aborted) {
        const lacking = [...this.missing.keys()].map((file) => picker.content.piecesOf(file));
        const offered = (piece: number): boolean => !lacking.some(({ start, end }) => piece >= start && piece < end);
        const spent = lacking.length > 0 && picker.firstMissing(offered) === undefined;
        if (spent || lacking.length > MAX_MISSING_FILES) throw new Unfit([...this.missing.values()][0]);
        const run = picker.runForMirror(this, offered);
        await (run ? this.follow(run, job, transport, signal) : picker.idle(signal));
      }
    }).finally(close);
  }

  private async learnSize(job: Job, transport: Transport): Promise<Picker> {
    const { facts } = await this.locate(transport, this.firstNames, { start: 0, end: 1 });
    transport.close();
    if (facts.length === undefined) throw new Unfit('does not say how large the file is');
    return job.describe({ ...facts, length: facts.length });
  }

  /** One request for each file that the run crosses. */
  private async follow(run: Run, job: Job, transport: Transport, signal: AbortSignal): Promise<void> {
    const picker = job.picker!;
    const { content } = picker;
    const close = (): void => transport.close();
    let file = content.fileAt(run.position);
    try {
      while (!run.done && !signal.aborted) {
        file = content.fileAt(run.position);
        const { offset, length, remotePath } = file;
        if (file.padding) {
          run.accept(ZEROS.subarray(0, offset + length - run.position));
          await nextTurn();
          continue;
        }
        const wanted = { start: run.position - offset, end: Math.min(length, run.end - offset) };
        const transfer = await interruptible(run.revoked, close, () =>
          this.locate(transport, remotePath, wanted, length),
        );
        if (!content.pieceHashes) await job.describe({ ...transfer.facts, length });
        if (transfer.start > wanted.start) throw new Unfit('sent another range than the one asked for');
        if (transfer.start < wanted.start) run = sweepInstead(run, picker, file, transfer.start);
        const take = (chunk: Buffer): boolean => {
          run.accept(chunk.subarray(0, offset + length - run.position));
          return !run.done && run.position < offset + length;
        };
        await interruptible(run.revoked, close, () => transfer.read(take));
        if (!run.done && run.position <= offset + wanted.start) throw new Error('closed the connection');
      }
    } catch (error) {
      close();
      if (error instanceof Missing && content.isFolder) {
        this.missing.set(file, `${error.message} for ${file.remotePath.join('/')}`);
      } else if (!run.revoked.aborted) {
        // The file may have been replaced by one of another size, which starts a download with no hash again.
        if (error instanceof Missing && !content.pieceHashes) await this.learnSize(job, transport);
        throw error;
      }
    } finally {
      run.close();
    }
  }

  private async locate(
    transport: Transport,
    names: readonly string[],
    range: Range,
    length?: number,
  ): Promise<Transfer> {
    let firstFailure: unknown;
    for (const layout of this.layouts) {
      try {
        const transfer = await transport.fetch(layout(names), range, names);
        const found = transfer.facts.length;
        if (length !== undefined && found !== undefined && found !== length) {
          transport.close();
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
