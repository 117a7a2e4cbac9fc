import { emptyTally } from '../base/tally.js';
import { answerAndClose } from '../net/http/http-service.js';
import type { HttpHandler, ServentHost } from '../net/http/servent-host.js';
import type { LocalContent, LocalFile } from '../routing/queries/local-content.js';
import { Caller } from './caller.js';
import { BrowseServer } from './http/browse-server.js';
import { FileServer } from './http/file-server.js';
import { Transfers } from './http/transfers.js';
import { Library } from './library/library.js';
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

/** Cheap to take. The numbers are gauges, but for `sentBytes`; the groups are counters, but for `queued`. */
export interface SharingStats {
  files: number;
  bytes: number;
  filesToHash: number;
  bytesToHash: number;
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
  uploads: Transfers['endings'];
  departures: WaitingLine['departures'];
  pushes: Caller['pushes'];
  callbacks: Caller['callbacks'];
}

export interface FileSharing extends LocalContent {
  readonly handleHttp: HttpHandler;
  /** Resolves when everything is hashed, which can take hours, and never rejects. */
  rescan(): Promise<void>;
  shares(): SharesSnapshot;
  uploads(): UploadSnapshot[];
  queue(): PlaceSnapshot[];
  stats(): SharingStats;
  /** Of files, lists and trees, since the start. */
  readonly sentBytes: number;
  readonly uploading: boolean;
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
  const server = new FileServer({ library, queue, transfers, clock, log });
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
    return skipped ? [] : files.map(({ index, name, size, sha1 }) => ({ index, name, size, sha1 }));
  }

  function stats(): SharingStats {
    const { state, filesToHash, filesHashed, bytesToHash, bytesHashed } = library.progress;
    return structuredClone({
      ...catalogue.totals,
      filesToHash: state === 'idle' ? 0 : filesToHash - filesHashed,
      bytesToHash: state === 'idle' ? 0 : bytesToHash - bytesHashed,
      slots: settings.uploadSlots,
      slotsUsed: queue.slots.used,
      queueLimit: settings.uploadQueue,
      queueLength: queue.length,
      queued: queue.line.byProtocol,
      sentBytes: transfers.sentBytes,
      queries,
      requests: server.requests,
      browses: browsing.requests,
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
    qrpKeys: () => catalogue.qrpKeys(),
    search,
    push: (fileIndex, downloader) => void caller.push(fileIndex, downloader),
    handleHttp(request, response) {
      if (isResting) return answerAndClose(response, 503, 'Resting', { 'Retry-After': String(RETRY_WHEN_RESTING) });
      return browsing.handle(request, response) || server.handle(request, response);
    },
    get sentBytes() {
      return transfers.sentBytes + transfers.otherBytes;
    },
    get uploading() {
      return transfers.running.size > 0;
    },
    rest(resting) {
      isResting = resting;
      caller.rest(resting);
      if (resting) void Promise.all([server.hangUp(), browsing.hangUp()]);
    },
    rescan: () => library.rescan(),
    shares: () => sharesSnapshot(library),
    uploads: () => uploadsSnapshot(transfers, clock.now()),
    queue: () => queueSnapshot(queue, library, clock.now()),
    stats,
    async stop() {
      queue.stop();
      caller.rest(true);
      await Promise.all([server.stop(), browsing.hangUp(), queueStore.stop(), library.stop()]);
    },
  };
}
