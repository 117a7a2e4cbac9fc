import type { IncomingMessage, OutgoingHttpHeaders, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import type { Clock } from '../../base/clock.js';
import { errorMessage } from '../../base/errors.js';
import type { Log } from '../../base/log.js';
import { printable } from '../../base/printable.js';
import { emptyTally } from '../../base/tally.js';
import { TokenBucket } from '../../base/token-bucket.js';
import type { HttpHandler } from '../../net/http/servent-host.js';
import { canonicalIp, formatEndpoint } from '../../wire/address.js';
import { formatQueueReply, parseQueueRequest } from '../../wire/queue-headers.js';
import type { DownloadMesh } from '../download-mesh.js';
import type { Library } from '../library/library.js';
import { FileChanged, type FileReader, NotYet, type SharedFile } from '../library/shared-file.js';
import type { Ask, Refusal, UploadQueue, Verdict } from '../queue/upload-queue.js';
import { ClientConnection } from './client-connection.js';
import { findFile, isAwaited, mayBeUnhashed } from './finder.js';
import { replyEmpty, requestedRange, urnHeader, writeFileHead } from './replies.js';
import { parseTarget, type Target } from './target.js';
import type { Transfers } from './transfers.js';
import type { TreeServer } from './tree-server.js';

const RETRY_WHEN_REFUSED = 60;
const RETRY_WHEN_HASHING = 10;
const MAX_TRIES = 3;

const REFUSAL_REASONS: Record<Refusal, string> = {
  queueFull: 'Queue Full',
  addressLimit: 'Too Many Requests From Your Address',
  tooSoon: 'Asked Too Soon, Place Lost',
  wrongPosition: 'Wrong Position, Place Lost',
};

const OUTCOMES = [
  'served',
  'head',
  'queued',
  'queueFull',
  'addressLimit',
  'tooSoon',
  'wrongPosition',
  'badRange',
  'hashing',
  'fileChanged',
  'readError',
  'pipelineLimit', // answered while reading was paused, and counted under its outcome too
] as const;

interface Asked {
  request: IncomingMessage;
  response: ServerResponse;
  connection: ClientConnection;
  target: Target;
}

interface Exchange extends Asked {
  file: SharedFile;
}

export interface FileServerParts {
  library: Library;
  queue: UploadQueue;
  transfers: Transfers;
  trees: TreeServer;
  mesh: DownloadMesh;
  clock: Clock;
  log: Log;
}

/** Answers HTTP requests for shared files: with the file, or with a place in the queue. */
export class FileServer {
  readonly requests = emptyTally(OUTCOMES);
  private readonly connections = new Map<Socket, ClientConnection>();
  private readonly warnings: TokenBucket;
  private stopped = false;

  constructor(private readonly parts: FileServerParts) {
    this.warnings = new TokenBucket(1 / 60, 5, parts.clock.now());
  }

  readonly handle: HttpHandler = (request, response) => {
    const { library } = this.parts;
    const target = this.targetOf(request);
    // The hit behind any other URL may be one that we only relayed, which is another handler's business.
    const isOurs =
      target && (target.by === 'path' || findFile(library, target, request.headers) || isAwaited(library, target));
    if (!isOurs) return false;
    const connection = this.connectionOf(request);
    if (connection?.readingPaused) this.requests.pipelineLimit++;
    connection?.inTurn(() => this.answer({ request, response, connection, target }));
    return true;
  };

  /** For requests that no other handler wanted. */
  readonly handleUnknown: HttpHandler = (request, response) => {
    const target = this.targetOf(request);
    if (!target || !mayBeUnhashed(this.parts.library, target)) return false;
    const connection = this.connectionOf(request);
    if (connection) this.replyHashing(connection, response);
    return true;
  };

  stop(): Promise<void> {
    this.stopped = true;
    return this.hangUp();
  }

  async hangUp(): Promise<void> {
    const connections = [...this.connections.values()];
    for (const connection of connections) connection.close();
    await Promise.all(connections.map(({ idle }) => idle));
  }

  private targetOf({ method, url = '' }: IncomingMessage): Target | undefined {
    return this.stopped || (method !== 'GET' && method !== 'HEAD') ? undefined : parseTarget(url);
  }

  /** The connection stays, for the requests that wait behind this one. */
  private replyHashing(connection: ClientConnection, response: ServerResponse): void {
    this.requests.hashing++;
    connection.putOff(response, 'Hashing', { 'Retry-After': RETRY_WHEN_HASHING });
  }

  /** Undefined when the client has already gone. */
  private connectionOf(request: IncomingMessage): ClientConnection | undefined {
    const { socket } = request;
    if (socket.destroyed) return undefined;
    const known = this.connections.get(socket);
    if (known) return known;
    const ip = canonicalIp(socket.remoteAddress ?? '');
    if (ip === undefined) return void socket.destroy();
    const connection = new ClientConnection(socket, ip, request);
    this.connections.set(socket, connection);
    socket.once('close', () => {
      this.connections.delete(socket);
      this.parts.queue.disconnected(connection);
    });
    return connection;
  }

  /** A file that has changed or moved may have a copy, a new name or a new hash, so it is looked up again. */
  private async answer(asked: Asked): Promise<void> {
    const { request, response, connection, target } = asked;
    const { library } = this.parts;
    if (target.by !== 'path' && !findFile(library, target, request.headers)) await library.findLostFiles();
    let tries = 0;
    for (let file; tries < MAX_TRIES && (file = findFile(library, target, request.headers)); tries++) {
      try {
        return await this.answerWith({ ...asked, file });
      } catch (error) {
        if (response.headersSent || !(error instanceof FileChanged)) return this.fail({ ...asked, file }, error);
      }
    }
    if (tries === MAX_TRIES || isAwaited(library, target)) return this.replyHashing(connection, response);
    if (tries > 0) this.requests.fileChanged++;
    replyEmpty(response, 404, 'Not Found');
  }

  private async answerWith(exchange: Exchange): Promise<void> {
    const { response, connection, target, file } = exchange;
    if (target.by === 'sha1' && target.tree) return this.parts.trees.answer(file, connection, response);
    // Even a HEAD or a place in the queue must not vouch for a hash that the file no longer has.
    const reader = await this.parts.library.open(file);
    try {
      if (connection.closed) return;
      this.exchangeSources(exchange);
      await this.answerFrom(reader, exchange);
    } finally {
      await reader.close().catch(() => undefined);
    }
  }

  /** Any reply about the file carries them, since a client that has to wait needs other sources most. */
  private exchangeSources({ request, response, connection: { ip, toldSources }, file: { sha1 } }: Exchange): void {
    const { mesh } = this.parts;
    mesh.hear(sha1, ip, request.headers);
    const sources = mesh.tell(sha1, ip, toldSources).map(formatEndpoint);
    if (sources.length > 0) response.setHeader('X-Alt', sources.join(', '));
  }

  private async answerFrom(reader: FileReader, exchange: Exchange): Promise<void> {
    const { request, response, connection, target, file } = exchange;
    const { queue, transfers, clock } = this.parts;
    const part = requestedRange(request, file);
    if (part === 'unsatisfiable') {
      this.requests.badRange++;
      const headers = { ...urnHeader(file), 'Content-Range': `bytes */${file.size}` };
      return replyEmpty(response, 416, 'Range Not Satisfiable', headers);
    }
    // With no body there is no need of a slot.
    if (request.method === 'HEAD' || file.size === 0) {
      this.requests[request.method === 'HEAD' ? 'head' : 'served']++;
      writeFileHead(response, file, part);
      return void response.end();
    }
    const range = part ?? { start: 0, end: file.size };
    const { ip, userAgent } = connection;
    const wanted = { sha1: file.sha1, fileSize: file.size, bytes: range.end - range.start };
    const webSeed = target.by === 'path' && (part !== undefined || connection.pipelines);
    const ask: Ask = { ...parseQueueRequest(request.headers), connection, ip, ...wanted, webSeed };
    const verdict = queue.request(ask);
    if (verdict.outcome !== 'serve') return this.replyBusy(exchange, verdict);

    this.requests.served++;
    writeFileHead(response, file, part);
    // Under a rate cap the first chunk may be a while.
    response.flushHeaders();
    const transfer = { ip, userAgent, protocol: ask.protocol, file, range, startedAt: clock.now(), sentBytes: 0 };
    if (!(await transfers.send(transfer, reader, response))) return connection.close();
    queue.finished(ask);
    response.end();
  }

  private replyBusy({ response, connection, file }: Exchange, verdict: Exclude<Verdict, { outcome: 'serve' }>): void {
    const reply = (reason: string, headers: OutgoingHttpHeaders): void =>
      connection.putOff(response, reason, { ...headers, ...urnHeader(file) });
    if (verdict.outcome === 'refuse') {
      this.requests[verdict.why]++;
      return reply(REFUSAL_REASONS[verdict.why], { 'Retry-After': RETRY_WHEN_REFUSED, Connection: 'close' });
    }
    this.requests.queued++;
    if (verdict.keepsConnection) connection.holdOpenAfter(response);
    else response.setHeader('Connection', 'close');
    reply('Queued', formatQueueReply(verdict.reply));
  }

  private fail({ response, connection, file }: Exchange, error: unknown): void {
    const { log, clock } = this.parts;
    const isExpected = error instanceof FileChanged || error instanceof NotYet;
    if (!isExpected && this.warnings.take(1, clock.now())) {
      log.warn(
        { file: printable(file.entry.path), reason: printable(errorMessage(error)) },
        'cannot read a shared file',
      );
    }
    // Only a cut connection can tell the client that a body is not whole.
    if (response.headersSent) return connection.close();
    if (isExpected) return this.replyHashing(connection, response);
    this.requests.readError++;
    connection.putOff(response, 'Cannot Read File', { 'Retry-After': RETRY_WHEN_REFUSED, Connection: 'close' });
  }
}
