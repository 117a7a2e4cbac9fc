import { open } from 'node:fs/promises';
import { every, SystemClock } from '../base/clock.js';
import { errorMessage, UserError } from '../base/errors.js';
import { printable, printableJson } from '../base/printable.js';
import { systemRandom } from '../base/random.js';
import type { HostPort } from '../wire/address.js';
import { Download, type DownloadOptions } from './download.js';
import { isPath, isUrl, labelOf } from './links.js';
import type { ListenOptions } from './listener.js';
import { jsonOf, leftoverNotes, remediesFor, sourceLines, summary } from './outcome.js';
import type { Plan } from './plan.js';
import { planFor } from './planner.js';
import { Progress, REFRESH_MS, type Screen } from './progress.js';
import { proxyNotices } from './proxy/notices.js';
import type { Report } from './report.js';
import { expandPath, sourcesOf } from './wanted.js';

export interface GetOptions extends Pick<DownloadOptions, 'search' | 'searchIsWanted' | 'loadBlocklist'> {
  /** As they were typed. Each may hold several links. */
  sources: string[];
  /** Files that list more. */
  inputs: string[];
  out: string;
  peers: HostPort[];
  listen: ListenOptions | undefined;
  json: boolean;
  /** If a source is the URL of a torrent, download what it describes too. */
  followTorrent: boolean;
}

export interface Terminal {
  stdout: Screen;
  stderr: Screen;
}

const STOP_SIGNALS = ['SIGINT', 'SIGTERM'] as const;

/** Whatever its name, since trackers send torrents from scripts. */
async function isTorrent(path: string): Promise<boolean> {
  const file = await open(path);
  const { buffer } = await file.read(Buffer.alloc(4), 0, 4, 0).finally(() => file.close());
  return /^d\d+:/.test(buffer.toString('latin1')) && (await import('./torrent/plan.js')).looksLikeTorrent(path);
}

/** Fetches the sources of one command, one after another. */
class Getter {
  private download: Download | undefined;
  private interruption: UserError | undefined;
  private readonly noticesGiven = new Set<string>();

  constructor(
    private readonly options: GetOptions,
    private readonly terminal: Terminal,
  ) {}

  readonly interrupt = (): void => {
    this.interruption = new UserError('interrupted: run the same command to resume');
    this.download?.stop(this.interruption);
  };

  async getOne(source: string): Promise<void> {
    await this.fetch(source, this.options.peers, {}).catch((error: unknown) => {
      if (this.download) this.tellOfFailure(error, {});
      throw error;
    });
  }

  /** A source that fails does not keep the others from their turn. */
  async getEach(sources: readonly string[]): Promise<void> {
    const failed: string[] = [];
    for (const source of sources) {
      const label = { source: labelOf(source) };
      const takesPeers = isPath(source) || (isUrl(source) && this.options.followTorrent);
      try {
        await this.fetch(source, takesPeers ? this.options.peers : [], label);
      } catch (error) {
        if (!(error instanceof UserError)) throw error;
        this.tellOfFailure(error, label);
        if (this.interruption) throw this.interruption;
        this.say('osqh', error.message.includes(label.source) ? error.message : `${label.source}: ${error.message}`);
        failed.push(label.source);
      }
    }
    if (failed.length === 0) return;
    throw new UserError([`${failed.length} of ${sources.length} were not saved:`, ...failed].join('\n  '));
  }

  /** `label` goes into the JSON. */
  private async fetch(source: string, peers: HostPort[], label: object): Promise<void> {
    const { json, followTorrent, out, search } = this.options;
    const fromUrl = isUrl(source);
    this.download = undefined;
    const plan = await planFor(source, fromUrl && followTorrent ? [] : peers, systemRandom, out);
    for (const notice of proxyNotices(plan, search !== undefined)) {
      if (!this.noticesGiven.has(notice)) this.say('note', notice);
      this.noticesGiven.add(notice);
    }
    const { report, ms } = await this.run(plan);
    const path = report.path!;
    const notes = [...report.notes, ...leftoverNotes(plan, report)];
    const savedTorrent = fromUrl && (await isTorrent(path));
    if (savedTorrent && followTorrent) {
      this.terminal.stderr.write(`Saved ${printable(path)}, and following it\n`);
      return this.fetch(path, peers, label);
    }
    if (savedTorrent) {
      notes.push(`this is a torrent. To download what it describes, add --follow-torrent, or run osqh get on ${path}`);
    } else if (fromUrl && followTorrent) {
      notes.push('this is not a torrent, so there is nothing to follow');
    }
    const result = json ? `${printableJson({ ...label, ...jsonOf({ ...report, notes }) })}\n` : summary(report, ms);
    this.terminal.stdout.write(result);
    for (const note of notes) this.say('note', note);
  }

  private async run(plan: Plan): Promise<{ report: Report; ms: number }> {
    if (this.interruption) throw this.interruption;
    const clock = new SystemClock((error) => download.stop(new UserError(errorMessage(error))));
    const download: Download = new Download(plan, {
      ...this.options,
      clock,
      random: systemRandom,
      wallClock: Date.now,
    });
    const progress = new Progress(this.terminal.stderr);
    const startedAt = clock.now();
    every(clock, REFRESH_MS, () => progress.show(download.report(), clock.now()));
    this.download = download;
    await download.run().finally(() => {
      clock.stop();
      progress.clear();
    });
    return { report: download.report(), ms: clock.now() - startedAt };
  }

  private tellOfFailure(error: unknown, label: object): void {
    const { stdout, stderr } = this.terminal;
    const [report, message] = [this.download?.report(), errorMessage(error)];
    if (this.options.json) stdout.write(`${printableJson({ ...label, ...jsonOf(report ?? {}, message) })}\n`);
    if (!report) return;
    stderr.write(sourceLines(report.sources));
    for (const remedy of remediesFor(report, message)) this.say('hint', remedy);
  }

  private say(kind: string, text: string): void {
    this.terminal.stderr.write(`${printable(`${kind}: ${text}`)}\n`);
  }
}

/** `osqh get`: progress goes to standard error, and the results to standard output. Rejects unless all is saved. */
export async function get(options: GetOptions, terminal: Terminal = process): Promise<void> {
  const warn = (warning: string): unknown => terminal.stderr.write(`note: ${printable(warning)}\n`);
  const sources = await sourcesOf(options.sources, options.inputs);
  const getter = new Getter({ ...options, out: expandPath(options.out, '--out', warn) }, terminal);
  // A limit on file size should fail the write, as a full disk does, and not end the process.
  const ignore = (): void => undefined;
  process.on('SIGXFSZ', ignore);
  for (const signal of STOP_SIGNALS) process.on(signal, getter.interrupt);
  try {
    // A program that hands in a list gets one form of result, however long the list is.
    await (sources.length === 1 && options.inputs.length === 0 ? getter.getOne(sources[0]!) : getter.getEach(sources));
  } finally {
    for (const signal of STOP_SIGNALS) process.off(signal, getter.interrupt);
    process.off('SIGXFSZ', ignore);
  }
}
