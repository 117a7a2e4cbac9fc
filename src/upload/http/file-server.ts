import type { IncomingMessage, OutgoingHttpHeaders, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import type { Clock } from '../../base/clock.js';
import { errorMessage } from '../../base/errors.js';
import type { Log } from '../../base/log.js';
import { printable } from '../../base/printable.js';
import { emptyTally } from '../../base/tally.js';
import { TokenBucket } from '../../base/token-bucket.js';
import type { HttpHandler } from '../../net/http/servent-host.js';
import { offeredName } from '../../routing/hits/file-names.js';
import { canonicalIp } from '../../wire/address.js';
import { formatQueueReply, parseQueueRequest } from '../../wire/queue-headers.js';
import { sha1OfUrn } from '../../wire/urn.js';
import type { Library } from '../library/library.js';
import { FileChanged, FileReader, type SharedFile } from '../library/shared-file.js';
import type { Ask, Refusal, UploadQueue, Verdict } from '../queue/upload-queue.js';
import { ClientConnection } from './client-connection.js';
import { replyEmpty, requestedRange, urnHeader, writeFileHead } from './replies.js';
import { parseTarget, type Target } from './target.js';
import type { Transfers } from './transfers.js';

const RETRY_WHEN_REFUSED = 60;
const RETRY_WHEN_HASHING = 10;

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

/** A hit may have offered the file under a safer name than its own. */
function isCalled({ name }: SharedFile, names: readonly string[]): boolean {
  return [name, offeredName(name)].some((known) => names.includes(known.normalize()));
}

interface Exchange {
  request: IncomingMessage;
  response: ServerResponse;
  connection: ClientConnection;
  target: Target;
  file: SharedFile;
}

export interface FileServerParts {
  library: Library;
  queue: UploadQueue;
  transfers: Transfers;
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
    const target = parseTarget(request.url ?? '');
    if (this.stopped || !target || (request.method !== 'GET' && request.method !== 'HEAD')) return false;
    const file = this.find(target, request);
    // The hit behind any other URL may be one that we only relayed, which is another handler's business.
    if (!file && target.by !== 'path' && !this.awaitsHash(target)) return false;
    const connection = this.connectionOf(request);
    if (!connection) return true;
    if (!file) {
      this.replyMissing({ response, connection, target });
      return true;
    }
    const exchange = { request, response, connection, target, file };
    if (connection.readingPaused) this.requests.pipelineLimit++;
    connection.inTurn(() => this.answer(exchange).catch((error) => this.fail(exchange, error)));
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

  private find(target: Target, { headers }: IncomingMessage): SharedFile | undefined {
    const { catalogue } = this.parts.library;
    if (target.by === 'sha1') return catalogue.withSha1(target.sha1);
    const file = target.by === 'path' ? catalogue.atWebPath(target.webPath) : catalogue.withIndex(target.index);
    if (!file || (target.by === 'index' && !isCalled(file, target.names))) return undefined;
    // A client that names the hash which it expects must not get other content.
    const expected = sha1OfUrn(String(headers['x-gnutella-content-urn']).split(',')[0]!);
    return expected === undefined || expected === file.sha1 ? file : undefined;
  }

  private awaitsHash(target: Target): boolean {
    const { library } = this.parts;
    return !library.listedOnce || (target.by === 'path' && library.awaitsHash(target.webPath));
  }

  /** A client gives up on a file after a 404. The connection stays, for the requests that wait behind this one. */
  private replyMissing({ response, connection, target }: Pick<Exchange, 'response' | 'connection' | 'target'>): void {
    if (!this.awaitsHash(target)) return replyEmpty(response, 404, 'Not Found');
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

  private async answer(exchange: Exchange): Promise<void> {
    // Even a HEAD or a place in the queue must not vouch for a hash that the file no longer has.
    const reader = await FileReader.open(exchange.file);
    try {
      if (!exchange.connection.closed) await this.answerFrom(reader, exchange);
    } finally {
      await reader.close();
    }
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

  private fail(exchange: Exchange, error: unknown): void {
    const { response, connection, target, file } = exchange;
    const { library, log, clock } = this.parts;
    const changed = error instanceof FileChanged;
    if (changed) library.withdraw(file, error);
    else if (this.warnings.take(1, clock.now())) {
      log.warn({ file: printable(file.realPath), reason: printable(errorMessage(error)) }, 'cannot read a shared file');
    }
    // Only a cut connection can tell the client that a body is not whole.
    if (response.headersSent) return connection.close();
    if (changed) {
      if (!this.awaitsHash(target)) this.requests.fileChanged++;
      return this.replyMissing(exchange);
    }
    this.requests.readError++;
    connection.putOff(response, 'Cannot Read File', { 'Retry-After': RETRY_WHEN_REFUSED, Connection: 'close' });
  }
}
