import type { QueueReply } from '../../wire/queue-headers.js';
import type { Job } from '../source.js';
import { describePlace, pollDelayMs, REMANENCE_SECONDS } from './place.js';

/** Our standing in one servent's queue. A PARQ place is stored, so that it outlives the process. */
export class Ticket {
  id: string | undefined;
  position: number | undefined;
  /** The servent's address, if a callback has changed it. */
  address: string | undefined;
  /** For the user. Undefined unless we are in the queue. */
  status: string | undefined;
  private askAt = 0;
  private keptUntil = 0;

  constructor(
    private readonly job: Job,
    private readonly url: string,
  ) {
    const saved = job.placeAt(url);
    if (!saved) return;
    ({ id: this.id, position: this.position, address: this.address } = saved);
    // A wall clock that has gone back makes the wait start over, and no worse.
    const since = job.clock.now() - Math.max(0, job.wallClock() - saved.savedAt);
    this.askAt = since + saved.waitMs;
    this.keptUntil = since + saved.lifetimeMs;
    if (this.mayBeCalled) this.status = describePlace(saved);
  }

  get msToWait(): number {
    return Math.max(0, this.askAt - this.job.clock.now());
  }

  /** The servent still holds our place, so it may call us, even if we cannot reach it. */
  get mayBeCalled(): boolean {
    return this.id !== undefined && this.job.clock.now() < this.keptUntil;
  }

  async queued(reply: QueueReply): Promise<void> {
    const now = this.job.clock.now();
    this.id = reply.protocol === 'parq' ? (reply.id ?? this.id) : undefined;
    this.position = reply.position;
    this.askAt = now + pollDelayMs(reply);
    // The callback comes only once the lifetime is over.
    const lifetime = Math.max(reply.lifetime ?? REMANENCE_SECONDS, reply.retryAfter ?? 0);
    this.keptUntil = now + (lifetime + REMANENCE_SECONDS) * 1000;
    await this.save();
    this.status = describePlace(reply);
  }

  /** The ID stays: gtk-gnutella gives one with the data, and it wins the slot back after a broken connection. */
  async served({ id = this.id }: QueueReply): Promise<void> {
    if (this.status === undefined && id === this.id) return;
    this.id = id;
    this.status = undefined;
    this.askAt = this.keptUntil = 0;
    await this.save();
  }

  async lost(): Promise<void> {
    this.id = this.position = this.status = undefined;
    this.askAt = this.keptUntil = 0;
    await this.save();
  }

  postpone(ms: number): void {
    this.askAt = this.job.clock.now() + ms;
  }

  private save(): Promise<void> {
    const { id, position, address, job } = this;
    const times = {
      savedAt: job.wallClock(),
      waitMs: Math.ceil(this.msToWait),
      lifetimeMs: Math.ceil(Math.max(0, this.keptUntil - job.clock.now())),
    };
    return job.keepPlace(this.url, id === undefined ? undefined : { id, position, address, ...times });
  }
}
