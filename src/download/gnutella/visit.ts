import { errorMessage, UserError } from '../../base/errors.js';
import type { QueueReply } from '../../wire/queue-headers.js';
import type { Range } from '../content.js';
import { describeBody, formatRange, parseContentRange, queueFieldsOf, sha1Of } from '../http/fields.js';
import { namesBinary } from '../mirror/impostors.js';
import { Mirror } from '../mirror/mirror.js';
import { fileNameOf } from '../http/urls.js';
import type { Run } from '../picker/run.js';
import { Later, Unfit, Useless } from '../source-errors.js';
import { Handover, type Job } from '../source.js';
import { interruptible } from '../waiting.js';
import type { Connection, Reply } from '../http/connection.js';
import { Holdings } from './holdings.js';
import { Line } from './line.js';
import { News, type VisitedServent } from './news.js';
import { USUAL_POLL_SECONDS } from './place.js';
import { isFromServent } from './signs.js';
import { Ticket } from './ticket.js';

/** A request is for about `ms` of transfer, so that news of other sources and ranges keeps coming. */
const REQUEST = { leastBytes: 1024 * 1024, mostBytes: 256 * 1024 * 1024, ms: 10_000 };
/** A partial source may be downloading too, so it is asked again a few times. */
const PARTIAL = { pauseMs: 20_000, tries: 2 };
const MAX_FRUITLESS_REPLIES = 5;
const REDIAL_MS = 30_000;
/** Hanging up may cost the upload slot, so it is worth it only to escape this much of what others have given. */
const MAX_PASSED_OVER_BYTES = 2 * 1024 * 1024;

/** A reply to a request that was made before the server was known to be a servent. */
export interface FirstReply {
  connection: Connection;
  reply: Reply;
  asked: Range;
}

/** One spell of asking a servent for ranges, with all the waiting in its queue. */
export class Visit {
  private readonly ticket: Ticket;
  private readonly line: Line;
  private readonly news: News;
  private readonly holdings = new Holdings();
  private requestBytes = REQUEST.leastBytes;
  private fruitless = 0;
  private partialTries = 0;

  constructor(
    private readonly servent: VisitedServent,
    private readonly job: Job,
    private readonly signal: AbortSignal,
  ) {
    this.news = new News(servent, job);
    this.ticket = new Ticket(job, servent.url);
    this.line = new Line(job, servent.route, this.ticket, signal, servent.isHearsay === true);
  }

  async run(first: FirstReply | undefined): Promise<void> {
    const { servent, line, ticket, signal } = this;
    servent.switchboard.takers.add(line.takeCall);
    servent.waiting = ticket.status;
    if (first) line.adopt(first.connection);
    try {
      await interruptible(signal, line.hangUp, async () => {
        if (first) await this.handle(first.connection, first.reply, first.asked, undefined);
        while (!signal.aborted) {
          await (ticket.status === undefined ? this.waitForWork() : line.wait(ticket.msToWait));
          await this.exchange().catch((error: unknown) => this.outlast(error));
        }
      });
    } catch (error) {
      this.news.onFailure(error);
      throw error;
    } finally {
      servent.switchboard.takers.delete(line.takeCall);
      line.hangUp();
    }
  }

  private async waitForWork(): Promise<void> {
    const { servent, job } = this;
    await this.news.fetchTree(this.line, this.signal);
    const { picker, repair } = job;
    // With all the data here and its SHA-1 wrong, a request serves only to hear of a tree.
    if (!picker || (picker.store.complete && !repair.trees.hasHeard(servent))) return;
    repair.admit(servent);
    if (picker.firstMissing(this.holdings.offers(picker, servent)) !== undefined) return;
    if (++this.partialTries > PARTIAL.tries) throw new Useless('has none of the missing bytes');
    this.servent.waiting = 'has none of the missing bytes yet';
    await this.line.wait(PARTIAL.pauseMs);
    this.servent.waiting = undefined;
  }

  /** A servent that is down, or has moved, keeps our place for a while and calls when it is back. */
  private outlast(error: unknown): void {
    const isFault = ![Unfit, Later, Handover, UserError].some((kind) => error instanceof kind);
    if (!isFault || !this.ticket.mayBeCalled || this.signal.aborted) throw error;
    this.line.hangUp();
    this.ticket.postpone(REDIAL_MS);
    this.servent.waiting = `${this.ticket.status}; out of reach (${errorMessage(error)})`;
  }

  private async exchange(): Promise<void> {
    const { job, line, holdings, servent } = this;
    const connection = await line.connect();
    const { picker } = job;
    const reach = (start: number): number => Math.min(holdings.reachFrom(start), start + this.requestBytes);
    const run = picker?.runForServent(servent, holdings.offers(picker, servent), reach);
    const othersHaveItAll = picker && !run && picker.firstMissing(holdings.offers(picker, servent)) !== undefined;
    if (othersHaveItAll && this.ticket.status === undefined) return picker.idle(this.signal);

    const asked = run ?? this.rangeToAskAnyway();
    const reports = job.hearsay.reportTo(servent, connection.remoteIp);
    const wasIdle = connection.reused;
    const bytesBefore = servent.bytes;
    run?.revoked.addEventListener('abort', line.hangUp);
    try {
      const reply = await line
        .ask(connection, servent.path, { Range: formatRange(asked), ...reports })
        .catch((error: unknown) => {
          if (!wasIdle || error instanceof Unfit) throw error;
        });
      if (reply) await this.handle(connection, reply, asked, run);
      else line.hangUp();
    } catch (error) {
      if (error instanceof UserError || !run?.revoked.aborted) throw error;
    } finally {
      run?.close();
    }
    if (servent.bytes > bytesBefore) this.partialTries = 0;
    if (servent.bytes > bytesBefore || this.ticket.status !== undefined) this.fruitless = 0;
    else if (++this.fruitless > MAX_FRUITLESS_REPLIES) throw new Error('sends nothing that is needed');
  }

  /** For when the size is unknown, or the request serves only to keep a place or to hear news. */
  private rangeToAskAnyway(): Range {
    const { picker } = this.job;
    const start = picker ? picker.board.resumePoint(picker.firstMissing(() => true) ?? 0) : this.holdings.firstByte;
    // With no hash, a reply that holds only what was asked for could pass for the whole file.
    return { start, end: start + (picker ? 1 : this.job.sha1 ? this.requestBytes : Infinity) };
  }

  private async handle(connection: Connection, reply: Reply, asked: Range, run: Run | undefined): Promise<void> {
    const { status, headers } = reply;

    const sha1 = sha1Of(headers);
    const isOtherFile = sha1 !== undefined && sha1 !== (this.job.sha1 ?? sha1);
    this.news.onReply(reply, isOtherFile);
    if (isOtherFile) throw new Unfit('has another file under that name');
    const queue = queueFieldsOf(headers, this.job.wallClock());
    const withData = status === 200 || status === 206;
    const { remoteIp } = connection;
    this.holdings.learn(headers, withData);
    if (withData) {
      const { range, facts } = describeBody(status, headers);
      const length = facts.length ?? this.job.picker?.content.length;
      const isChunked = headers.lists('Transfer-Encoding', 'chunked');
      const isWebReply =
        !isFromServent(headers) && (facts.encoding !== undefined || (isChunked && length === undefined));
      const mayBePage = facts.type === 'text/html' && namesBinary(this.servent.path) && !(this.job.sha1 ?? sha1);
      if (isWebReply || mayBePage) this.leaveToWebRules();
      if (length === undefined) throw new Unfit('does not say how large the file is');
      if (!range && status === 206) throw new Unfit('answered 206 with no valid Content-Range');
      await this.job.describe({ ...facts, length });
      this.news.noteForMesh('works', sha1);
      this.news.learnAlternates(reply, remoteIp, sha1);
      await this.ticket.served(queue);
      this.servent.waiting = undefined;
      await this.receive(connection, reply, range ?? { start: 0, end: length }, run);
    } else {
      run?.close();
      this.news.learnAlternates(reply, remoteIp, sha1);
      await connection.skipBody(reply);
      await this.handleRefusal(reply, queue, asked);
    }
  }

  private async receive(connection: Connection, reply: Reply, range: Range, planned: Run | undefined): Promise<void> {
    const { clock, picker } = this.job;
    if (range.end > picker!.content.length) throw new Unfit('sent a range past the end of the file');
    // A servent is free to send another range than the one asked for.
    planned?.close();
    if (planned?.revoked.aborted) return;
    const run = picker!.sweep(this.servent, range);
    run.revoked.addEventListener('abort', this.line.hangUp);
    const isAsAsked = range.start === planned?.start && range.end <= planned.end;
    let left = range.end - range.start;
    try {
      const take = (chunk: Buffer): boolean => {
        run.accept(chunk);
        return (left -= chunk.length) >= 0 && !(isAsAsked && this.isWasted(run));
      };
      await connection.readBody(reply, take, left);
    } catch (error) {
      if (error instanceof UserError || !run.revoked.aborted) throw error;
    } finally {
      run.close();
    }
    const inTime = ((run.position - run.start) * REQUEST.ms) / Math.max(1, clock.now() - run.startedAt);
    this.requestBytes = Math.floor(Math.min(REQUEST.mostBytes, Math.max(REQUEST.leastBytes, inTime)));
  }

  /** Whether it is sending much that others have given, while there is other work for it. */
  private isWasted({ passedOver, position, end }: Run): boolean {
    const { servent, job } = this;
    if (Math.min(passedOver, end - position) < MAX_PASSED_OVER_BYTES) return false;
    return job.picker!.hasFreePiece(servent, this.holdings.offers(job.picker!, servent));
  }

  private async handleRefusal({ status, reason, headers }: Reply, queue: QueueReply, asked: Range): Promise<void> {
    const { servent, ticket, job } = this;
    const namesPlace = queue.protocol === 'active' || queue.id !== undefined || queue.position !== undefined;
    if (status === 503 && namesPlace) {
      await ticket.queued(queue);
      servent.waiting = ticket.status;
      return;
    }
    const { total } = parseContentRange(headers.get('Content-Range'));
    if (status === 416 && total !== undefined) await job.describe({ length: total });
    // Some refuse a range that runs past the end, instead of cutting it. The next request will fit.
    if (status === 416 && total !== undefined && asked.start < total && total < asked.end) return;
    // LimeWire says 503 where others say 416.
    const lacksRange = this.holdings.reachFrom(asked.start) < asked.end;
    if (lacksRange && (status === 416 || (status === 503 && queue.retryAfter === undefined))) {
      servent.waiting = undefined;
      return ticket.served(queue);
    }
    if (ticket.id !== undefined) await ticket.lost();
    if (status === 503 || status === 429) throw new Later(`busy (${status})`, queue.retryAfter ?? USUAL_POLL_SECONDS);
    if (status >= 300 && status < 400 && headers.get('Location')) this.leaveToWebRules();
    const answer = `answered ${status} ${reason}`.trim();
    throw [408, 500, 502, 504].includes(status) ? new Error(answer) : new Unfit(answer);
  }

  /** Throws `Handover`, unless the server can be reached only by a push, or is a stranger that could redirect us anywhere. */
  private leaveToWebRules(): void {
    if (!('host' in this.servent.route) || this.servent.isHearsay) return;
    const url = new URL(this.servent.url);
    throw new Handover(new Mirror(url.href, [() => url], fileNameOf(url)));
  }
}
