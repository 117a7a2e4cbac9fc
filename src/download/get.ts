import { open } from 'node:fs/promises';
import { every, SystemClock } from '../base/clock.js';
import { errorMessage, UserError } from '../base/errors.js';
import { formatBytes, formatDuration } from '../base/format.js';
import { printable, printableJson } from '../base/printable.js';
import { systemRandom } from '../base/random.js';
import { formatTable } from '../base/table.js';
import type { HostPort } from '../wire/address.js';
import { Download, type DownloadOptions } from './download.js';
import type { ListenOptions } from './listener.js';
import type { Plan } from './plan.js';
import { isUrl, planFor } from './planner.js';
import { Progress, REFRESH_MS } from './progress.js';
import type { Report, SourceReport } from './report.js';

export interface GetOptions extends Pick<DownloadOptions, 'search' | 'searchIsWanted' | 'loadBlocklist'> {
  source: string;
  out: string;
  peers: HostPort[];
  listen: ListenOptions | undefined;
  json: boolean;
  /** If SOURCE is the URL of a torrent, download what it describes too. */
  followTorrent: boolean;
}

const STOP_SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;

function sourceLines(sources: readonly SourceReport[]): string {
  const rows = sources.map(({ kind, name, bytes, note }) => [kind, name, formatBytes(bytes), note ?? '']);
  return formatTable(undefined, rows)
    .map((line) => `  ${line}\n`)
    .join('');
}

function summary({ path, size = 0, resumedBytes, sha1, infoHash, sources }: Report, ms: number): string {
  const check = infoHash ? 'every piece verified' : sha1 ? 'SHA-1 verified' : 'NOT verified: the source gave no hash';
  const resumed = resumedBytes === size ? 'already here' : `${formatBytes(resumedBytes)} resumed`;
  const facts = [`${formatBytes(size)} in ${formatDuration(ms)}`, ...(resumedBytes > 0 ? [resumed] : []), check];
  const told = sources.filter(({ kind, bytes, note }) => bytes > 0 || (note && kind !== 'peer'));
  return `Saved ${printable(path!)} (${facts.join(', ')})\n${sourceLines(told)}`;
}

function jsonOf(
  { name, path, size, bytes, resumedBytes, sha1, infoHash, sources, notes }: Report,
  error?: string,
): object {
  return {
    complete: path !== undefined,
    verified: path !== undefined && (sha1 ?? infoHash) !== undefined,
    name,
    path: path ?? null,
    size: size ?? null,
    bytes,
    resumedBytes,
    sha1: sha1 ?? null,
    infoHash: infoHash ?? null,
    sources: sources.map((source) => ({ ...source, note: source.note ?? null })),
    ...(notes.length > 0 && { notes }),
    error: error ?? null,
  };
}

/** Shows progress, and after a failure all that there is to say. */
async function run(plan: Plan, { json, ...options }: GetOptions): Promise<{ report: Report; ms: number }> {
  const clock = new SystemClock((error) => download.stop(new UserError(errorMessage(error))));
  const download: Download = new Download(plan, { ...options, clock, random: systemRandom, wallClock: Date.now });
  const progress = new Progress(process.stderr);
  const startedAt = clock.now();
  every(clock, REFRESH_MS, () => progress.show(download.report(), clock.now()));

  const interrupt = (): void => download.stop(new UserError('interrupted: run the same command to resume'));
  for (const signal of STOP_SIGNALS) process.on(signal, interrupt);
  // A limit on file size should fail the write, as a full disk does, and not end the process.
  process.on('SIGXFSZ', () => undefined);

  try {
    await download.run().finally(() => {
      clock.stop();
      progress.clear();
      for (const signal of STOP_SIGNALS) process.off(signal, interrupt);
    });
  } catch (error) {
    if (json) console.log(printableJson(jsonOf(download.report(), errorMessage(error))));
    process.stderr.write(sourceLines(download.report().sources));
    throw error;
  }
  return { report: download.report(), ms: clock.now() - startedAt };
}

/** Whatever its name, since trackers send torrents from scripts. */
async function isTorrent(path: string): Promise<boolean> {
  const file = await open(path);
  const { buffer } = await file.read(Buffer.alloc(4), 0, 4, 0).finally(() => file.close());
  return /^d\d+:/.test(buffer.toString('latin1')) && (await import('./torrent/plan.js')).looksLikeTorrent(path);
}

/** `osqh get`: progress goes to standard error, and the result to standard output. */
export async function get(options: GetOptions): Promise<void> {
  const { source, peers, json, followTorrent } = options;
  const fromUrl = isUrl(source);
  const plan = await planFor(source, fromUrl && followTorrent ? [] : peers, systemRandom, options.out);
  const { report, ms } = await run(plan, options);
  const savedTorrent = fromUrl && (await isTorrent(report.path!));
  if (savedTorrent && followTorrent) {
    process.stderr.write(`Saved ${printable(report.path!)}, and following it\n`);
    return get({ ...options, source: report.path! });
  }
  const notes = [...report.notes];
  if (savedTorrent)
    notes.push(
      `this is a torrent. To download what it describes, add --follow-torrent, or run osqh get on ${report.path}`,
    );
  else if (fromUrl && followTorrent) notes.push('this is not a torrent, so there is nothing to follow');
  process.stdout.write(json ? `${printableJson(jsonOf({ ...report, notes }))}\n` : summary(report, ms));
  for (const note of notes) process.stderr.write(`note: ${printable(note)}\n`);
}
