// What the console and the metrics see, as plain JSON. Names and user agents are raw: escape them for a terminal.
import type { QueueProtocol } from '../wire/queue-headers.js';
import { bytesPerSecond, type Transfers } from './http/transfers.js';
import type { Library, ScanProgress } from './library/library.js';
import type { UploadQueue } from './queue/upload-queue.js';

export interface SharesSnapshot {
  shares: { name: string; path: string; files: number; bytes: number }[];
  scan: ScanProgress;
}

export interface UploadSnapshot {
  ip: string;
  userAgent: string;
  protocol: QueueProtocol;
  /** `SHARE/PATH`. */
  file: string;
  sha1: string;
  /** Where the range starts in the file, and its length. */
  offset: number;
  bytes: number;
  sentBytes: number;
  bytesPerSecond: number;
  ageMs: number;
}

/** It has no ID, since whoever knows that can take the place. */
export interface PlaceSnapshot {
  position: number;
  ip: string;
  protocol: QueueProtocol;
  /** `SHARE/PATH`, or null when that content is no longer shared. */
  file: string | null;
  sha1: string;
  connected: boolean;
  /** A free slot is being kept for this client. */
  slotReserved: boolean;
  waitedMs: number;
  expiresInMs: number;
}

export function sharesSnapshot({ shares, counts, progress }: Library): SharesSnapshot {
  return {
    shares: shares.map(({ name, root, number }) => ({ name, path: root, ...counts.offered[number]! })),
    scan: progress,
  };
}

export function uploadsSnapshot({ running }: Transfers, now: number): UploadSnapshot[] {
  return [...running].map((transfer) => {
    const { ip, userAgent, protocol, file, range, sentBytes, startedAt } = transfer;
    return {
      ip,
      userAgent,
      protocol,
      file: file.webPath,
      sha1: file.sha1,
      offset: range.start,
      bytes: range.end - range.start,
      sentBytes,
      bytesPerSecond: bytesPerSecond(transfer, now),
      ageMs: Math.round(now - startedAt),
    };
  });
}

export function queueSnapshot(queue: UploadQueue, library: Library, now: number): PlaceSnapshot[] {
  return [...queue.line.order.items()].map(({ ip, protocol, sha1, connection, joinedAt, expiresAt }, ahead) => ({
    position: ahead + 1,
    ip,
    protocol,
    file: library.withSha1(sha1)?.webPath ?? null,
    sha1,
    connected: connection !== undefined,
    slotReserved: queue.hasSlotFor(ahead + 1),
    waitedMs: Math.round(now - joinedAt),
    expiresInMs: Math.max(0, Math.round(expiresAt - now)),
  }));
}
