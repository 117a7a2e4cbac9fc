import { nextTurn } from '../../base/next-turn.js';
import type { ContentFile } from '../content.js';
import { Cookies } from '../http/cookies.js';
import { withoutSecrets } from '../http/urls.js';
import type { Picker } from '../picker/picker.js';
import type { Run } from '../picker/run.js';
import { proxyFor, takesRequests } from '../proxy/settings.js';
import { Unfit, Useless } from '../source-errors.js';
import { Handover, type Job, type Source, type SourceKind } from '../source.js';
import { interruptible } from '../waiting.js';
import { HttpTransport, type HttpOptions } from './http.js';
import type { Layout } from './layouts.js';
import { Locator, type Access } from './locator.js';
import { LoneFile } from './lone-file.js';
import { Missing, type Transfer, type Transport } from './transport.js';

/** A mirror may lack a few files of a folder and still be useful. Past this, its URL is taken to be wrong. */
const MAX_MISSING_FILES = 8;
const ZEROS = Buffer.alloc(64 * 1024);

/** An HTTP, HTTPS or FTP server that has the files (BEP 19). */
export class Mirror implements Source {
  bytes = 0;
  hasSpooled = false;
  private readonly locator: Locator;
  private readonly lone: LoneFile;
  private readonly cookies = new Cookies();
  private readonly missing = new Map<ContentFile, string>();

  /** `fileName` is what the download is called before any server has named it. */
  constructor(
    private readonly url: string,
    layouts: readonly Layout[],
    fileName: string,
  ) {
    this.locator = new Locator(layouts);
    this.lone = new LoneFile(this, fileName, url);
  }

  get kind(): SourceKind {
    return 'mirror';
  }

  get name(): string {
    return withoutSecrets(this.url);
  }

  get key(): string {
    return this.url;
  }

  async run(job: Job, signal: AbortSignal): Promise<void> {
    const url = URL.parse(this.url);
    const transport =
      /^\s*ftp:/i.test(this.url) && !(url && takesRequests(proxyFor(url), url))
        ? new (await import('./ftp.js')).FtpTransport(signal)
        : new HttpTransport(signal, { cookies: this.cookies, ...this.httpOptions?.(job) });
    const close = (): void => transport.close();
    const access: Access = { job, close, fetch: (wish, check) => this.locator.fetch(transport, wish, check) };
    await interruptible(signal, close, async () => {
      while (!signal.aborted) {
        const { picker } = job;
        if (!picker) await this.lone.begin(access);
        else if (!picker.content.pieceHashes && !job.sha1) await this.lone.carryOn(access, picker);
        else await this.takeTurn(picker, job, transport, signal);
      }
    }).finally(close);
  }

  protected httpOptions?(job: Job): HttpOptions;

  private async takeTurn(picker: Picker, job: Job, transport: Transport, signal: AbortSignal): Promise<void> {
    const { missing } = this;
    const { content, board } = picker;
    // It can still finish a piece in which another source has got past the file that it lacks.
    const offered = (piece: number): boolean =>
      missing.size === 0 || !missing.has(content.fileAt(board.resumePoint(piece, this)));
    const [reason] = missing.values();
    if (missing.size > MAX_MISSING_FILES) throw new Unfit(reason);
    if (reason && picker.firstMissing(offered) === undefined) throw new Useless(reason);
    const run = picker.runForMirror(this, offered);
    await (run ? this.follow(run, job, transport, signal) : picker.idle(signal));
  }

  /** One request for each file that the run crosses. */
  private async follow(run: Run, job: Job, transport: Transport, signal: AbortSignal): Promise<void> {
    const picker = job.picker!;
    const { content } = picker;
    const close = (): void => transport.close();
    const isPacked = job.facts?.encoding !== undefined;
    let file = content.fileAt(run.position);
    try {
      while (!run.done && !signal.aborted) {
        file = content.fileAt(run.position);
        const { offset, length, remotePath: names, spellings } = file;
        if (this.missing.has(file)) return;
        if (file.padding) {
          run.accept(ZEROS.subarray(0, offset + length - run.position));
          await nextTurn();
          continue;
        }
        const range = { start: run.position - offset, end: Math.min(length, run.end - offset) };
        const check = (transfer: Transfer): Promise<void> => checkFile(transfer, length, job);
        const transfer = await interruptible(run.revoked, close, () =>
          this.locator.fetch(transport, { range, names, length, isPacked }, check, spellings),
        );
        if (transfer.start < range.start) run = sweepInstead(run, picker, file, transfer.start);
        const take = (chunk: Buffer): boolean => {
          run.accept(chunk.subarray(0, offset + length - run.position));
          return !run.done && run.position < offset + length;
        };
        await interruptible(run.revoked, close, () => transfer.read(take));
        if (!run.done && run.position <= offset + range.start) throw new Error('closed the connection');
      }
    } catch (error) {
      close();
      if (error instanceof Missing && content.isFolder) {
        this.missing.set(file, `${error.message} for ${file.remotePath.join('/')}`);
      } else if (!run.revoked.aborted || error instanceof Handover) {
        throw error;
      }
    } finally {
      run.close();
    }
  }
}

/** Throws `Unfit` if what the server says of the file shows it to be another. */
async function checkFile({ facts }: Transfer, length: number, job: Job): Promise<void> {
  const sameSize = (facts.length ?? length) === length;
  // Another size alone may be an error page. Only a new hash from the server that gave the old one means a new file.
  if (!job.picker!.content.pieceHashes && (sameSize || facts.sha1)) await job.describe({ length, ...facts });
  if (sameSize) return;
  throw new Missing(
    facts.encoding ? `sends it only as ${facts.encoding}` : `has a file of ${facts.length} bytes, not ${length}`,
  );
}

/** A server that cannot seek sends the file from its start, so everything that is needed is taken in this one pass. */
function sweepInstead(run: Run, picker: Picker, file: ContentFile, start: number): Run {
  const { content, store } = picker;
  run.close();
  const lastMissing = store.held.lastIndexOf(0, content.piecesOf(file).end - 1);
  const end = Math.max(run.end, content.startOf(lastMissing + 1));
  return picker.sweep(run.fetcher, { start: file.offset + start, end });
}
