import { every, SystemClock } from '../base/clock.js';
import { errorMessage, UserError } from '../base/errors.js';
import { formatBytes, formatDuration } from '../base/format.js';
import { printable, printableJson } from '../base/printable.js';
import { systemRandom } from '../base/random.js';
import { formatTable } from '../base/table.js';
import type { HostPort } from '../wire/address.js';
import { Download } from './download.js';
import type { ListenOptions } from './listener.js';
import { planFor } from './planner.js';
import { Progress, REFRESH_MS } from './progress.js';
import type { Report, SourceReport } from './report.js';

export interface GetOptions {
  source: string;
  out: string;
  peers: HostPort[];
  listen: ListenOptions | undefined;
  json: boolean;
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

function jsonOf({ name, path, size, bytes, resumedBytes, sha1, infoHash, sources }: Report, error?: string): object {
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
    error: error ?? null,
  };
}

/** `osqh get`: progress goes to standard error, and the result to standard output. */
export async function get({ source, out, peers, listen, json }: GetOptions): Promise<void> {
  const plan = await planFor(source, peers, systemRandom);
  const clock = new SystemClock((error) => download.stop(new UserError(errorMessage(error))));
  const download: Download = new Download(plan, { out, listen, clock, random: systemRandom, wallClock: Date.now });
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
  const report = download.report();
  process.stdout.write(json ? `${printableJson(jsonOf(report))}\n` : summary(report, clock.now() - startedAt));
}
