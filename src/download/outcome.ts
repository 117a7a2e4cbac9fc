// How a download ended, for people and for programs.
import { dirname } from 'node:path';
import { formatBytes, formatDuration } from '../base/format.js';
import { printable } from '../base/printable.js';
import { formatTable } from '../base/table.js';
import { looksLikeSame } from './mirror/fresh-link.js';
import type { Plan } from './plan.js';
import type { Report, SourceReport } from './report.js';
import { leftoversIn } from './store/leftovers.js';

export function sourceLines(sources: readonly SourceReport[]): string {
  const rows = sources.map(({ kind, name, bytes, note }) => [kind, name, formatBytes(bytes), note ?? '']);
  return formatTable(undefined, rows)
    .map((line) => `  ${line}\n`)
    .join('');
}

export function summary({ path, size = 0, resumedBytes, sha1, infoHash, sources }: Report, ms: number): string {
  const check = infoHash ? 'every piece verified' : sha1 ? 'SHA-1 verified' : 'NOT verified: the source gave no hash';
  const resumed = resumedBytes === size ? 'already here' : `${formatBytes(resumedBytes)} resumed`;
  const facts = [`${formatBytes(size)} in ${formatDuration(ms)}`, ...(resumedBytes > 0 ? [resumed] : []), check];
  const told = sources.filter(({ kind, bytes, note }) => bytes > 0 || (note && kind !== 'peer'));
  return `Saved ${printable(path!)} (${facts.join(', ')})\n${sourceLines(told)}`;
}

/** What the user can do after a failure. Dead peers and trackers are everyday, and nothing that a user can mend. */
export function remediesFor({ sources, bytes }: Report, error: string): string[] {
  const remedies = sources.flatMap(({ kind, state, remedy }) =>
    remedy && state === 'dropped' && (sources.length === 1 || kind === 'mirror') ? [remedy] : [],
  );
  const resume = bytes > 0 && error.startsWith('no source') ? ['run the same command later to resume'] : [];
  return [...new Set([...remedies, ...resume])];
}

/** Names the hidden data of earlier tries at a file that has been saved, which nothing else would ever show. */
export function leftoverNotes({ link }: Plan, { name, size, path }: Report): string[] {
  if (!link) return [];
  return leftoversIn(dirname(path!))
    .filter((leftover) => looksLikeSame(leftover, link, { name, size: size! }))
    .map(
      ({ folder, heldBytes }) =>
        `${folder} holds ${formatBytes(heldBytes)} from another link, which could not be shown to be the same file. ` +
        'Unless you mean to finish that download, delete that folder',
    );
}

/** Without a report, the source could not be used at all. */
export function jsonOf(report: Partial<Report>, error?: string): object {
  const { name, path, size, bytes = 0, resumedBytes = 0, sha1, infoHash, sources = [], notes = [] } = report;
  return {
    complete: path !== undefined,
    verified: path !== undefined && (sha1 ?? infoHash) !== undefined,
    name: name ?? null,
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
