import { setTimeout as sleep } from 'node:timers/promises';
import { emptyTally } from '../base/tally.js';
import { answerAndClose } from '../net/http/http-service.js';
import type { HttpHandler, ServentHost } from '../net/http/servent-host.js';
import type { LocalContent, LocalFile } from '../routing/queries/local-content.js';
import { Caller } from './caller.js';
import { DownloadMesh } from './download-mesh.js';
import { BrowseServer } from './http/browse-server.js';
import { FileServer } from './http/file-server.js';
import { Transfers } from './http/transfers.js';
import { TreeServer } from './http/tree-server.js';
import { Library, type ScanProgress } from './library/library.js';
import { storeQueue } from './queue/queue-store.js';
import { UploadQueue } from './queue/upload-queue.js';
import type { WaitingLine } from './queue/waiting-line.js';
import {
  type PlaceSnapshot,
  queueSnapshot,
  sharesSnapshot,
  type SharesSnapshot,
  type UploadSnapshot,
  uploadsSnapshot,
} from './snapshots.js';

/** While the queue is full, one in this many matching queries is answered. */
const BUSY_ANSWER_RATIO = 4;
const RETRY_WHEN_RESTING = 3600;
/** A stop waits no longer for the uploads' files to close. It is real time, since a stop may have ended the clock. */
const DISK_PATIENCE_MS = 1000;

/** Cheap to take. The numbers are gauges, but for `sentBytes`; the groups are counters, but for `queued`. */
export interface SharingStats {
  files: number;
  bytes: number;
  filesToHash: number;
  bytesToHash: number;
  /** How far the hashing has come, and what is skipped. All of it is gauges. */
  scan: ScanProgress;
  slots: number;
  slotsUsed: number;
  queueLimit: number;
  queueLength: number;
  queued: WaitingLine['byProtocol'];
  sentBytes: number;
  /** Queries that matched a file. */
  queries: { answered: number; skippedBusy: number };
  requests: FileServer['requests'];
  browses: BrowseServer['requests'];
  trees: TreeServer['requests'];
  /** Other sources of the shared files. */
  mesh: DownloadMesh['reports'];
  uploads: Transfers['endings'];
  departures: WaitingLine['departures'];
  pushes: Caller['pushes'];
  callbacks: Caller['callbacks'];
}

/** The hashes are in base 32. */
export interface OfferedHash {
  sha1: string;
  size: number;
  tigerRoot: string | undefined;
  otherSources: number;
}

export interface FileSharing extends LocalContent {
  readonly handleHttp: HttpHandler;
  /** Goes after all other handlers. It puts off a request for an unknown hash while files wait for theirs. */
  readonly handleUnknown: HttpHandler;
  /** Resolves when everything is hashed, which can take hours, and never rejects. */
  rescan(): Promise<void>;
  /** A scan, or a look for changed folders, is under way. */
  readonly isLooking: boolean;
  shares(): SharesSnapshot;
  uploads(): UploadSnapshot[];
  queue(): PlaceSnapshot[];
  stats(): SharingStats;
  /** Each content on offer, once. It may be read slowly, while the files change. A further copy gives undefined. */
  hashes(): Iterable<OfferedHash | undefined>;
  hashOf(sha1: string): OfferedHash | undefined;
  /** While it rests, the node ends its uploads, answers 503 and calls nobody. */
  rest(resting: boolean): void;
  /** Ends the uploads and stores the queue. */
  stop(): Promise<void>;
}

/** Resolves once requests can be answered. Scanning and hashing go on in the background. */
export async function startFileSharing(host: ServentHost): Promise<FileSharing> {
  const { settings, clock, random, log } = host;
  const library = await Library.open(host);
  const { catalogue } = library;
  const caller = new Caller(host);
  const transfers = new Transfers(clock, settings);
  const queue = new UploadQueue({
    settings,
    clock,
    random,
    callBack: (id, client, onUnreachable) => void caller.callBack(id, client, onUnreachable),
    estimateWait: (bytesAhead) => transfers.estimateWait(bytesAhead),
  });
  const queueStore = await storeQueue(queue, host).catch(async (error: unknown) => {
    await library.stop();
    throw error;
  });
  const trees = new TreeServer(library, transfers, clock);
  const mesh = new DownloadMesh(host);
  const server = new FileServer({ library, queue, transfers, trees, mesh, clock, log });
  const browsing = new BrowseServer(host, catalogue, transfers);
  const queries = emptyTally(['answered', 'skippedBusy']);
  let matchedWhileBusy = 0;
  let isResting = false;
  void library.rescan();

  function search(words: readonly string[], sha1s: readonly string[]): LocalFile[] {
    const files = catalogue.search(words, sha1s);
    if (files.length === 0) return files;
    const skipped = queue.full && matchedWhileBusy++ % BUSY_ANSWER_RATIO !== 0;
    queries[skipped ? 'skippedBusy' : 'answered']++;
    return skipped ? [] : files;
  }

  function hashOf({ sha1, size, tigerRoot }: LocalFile): OfferedHash {
    return { sha1, size, tigerRoot, otherSources: mesh.count(sha1) };
  }

  function stats(): SharingStats {
    const scan = library.progress;
    return structuredClone({
      ...catalogue.totals,
      filesToHash: scan.filesToHash - scan.filesHashed,
      bytesToHash: scan.bytesToHash - scan.bytesHashed,
      scan,
      slots: settings.uploadSlots,
      slotsUsed: queue.slots.used,
      queueLimit: settings.uploadQueue,
      queueLength: queue.length,
      queued: queue.line.byProtocol,
      sentBytes: transfers.sentBytes,
      queries,
      requests: server.requests,
      browses: browsing.requests,
      trees: trees.requests,
      mesh: mesh.reports,
      uploads: transfers.endings,
      departures: queue.line.departures,
      pushes: caller.pushes,
      callbacks: caller.callbacks,
    });
  }

  return {
    get revision() {
      return catalogue.revision;
    },
    get busy() {
      return queue.full;
    },
    totals: catalogue.totals,
    qrpTable: catalogue.qrpTable,
    search,
    push: (fileIndex, downloader) => void caller.push(fileIndex, downloader),
    handleHttp(request, response) {
      if (isResting) return answerAndClose(response, 503, 'Resting', { 'Retry-After': String(RETRY_WHEN_RESTING) });
      return browsing.handle(request, response) || server.handle(request, response);
    },
    handleUnknown: server.handleUnknown,
    *hashes() {
      for (const file of catalogue.contents()) yield file && hashOf(file);
    },
    hashOf(sha1) {
      const file = library.withSha1(sha1);
      return file && hashOf(file);
    },
    availability(sha1, askerIp, wantsSources) {
      if (isResting || !catalogue.withSha1(sha1)) return undefined;
      const freeSlots = Math.max(0, settings.uploadSlots - queue.slots.used);
      const waiting = queue.full && freeSlots === 0 ? Infinity : queue.length - freeSlots;
      return { waiting, sources: wantsSources ? mesh.tell(sha1, askerIp) : [] };
    },
    rest(resting) {
      isResting = resting;
      caller.rest(resting);
      if (resting) void Promise.all([server.hangUp(), browsing.hangUp()]);
    },
    rescan: () => library.rescan(),
    get isLooking() {
      return library.isLooking;
    },
    shares: () => sharesSnapshot(library),
    uploads: () => uploadsSnapshot(transfers, clock.now()),
    queue: () => queueSnapshot(queue, library, clock.now()),
    stats,
    async stop() {
      queue.stop();
      caller.rest(true);
      const hungUp = Promise.all([server.stop(), browsing.hangUp()]);
      await Promise.all([
        queueStore.stop(),
        library.stop(),
        Promise.race([hungUp, sleep(DISK_PATIENCE_MS, 0, { ref: false })]),
      ]);
    },
  };
}
