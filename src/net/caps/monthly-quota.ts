import { type Clock, every, type Timer } from '../../base/clock.js';
import { formatBytes } from '../../base/format.js';
import type { Problems } from '../../base/problems.js';
import { total } from '../../base/tally.js';
import type { TrafficMeter } from '../../base/traffic-meter.js';
import type { MonthOfTraffic, TrafficStore } from './traffic-store.js';

const CHECK_EVERY_MS = 1000;
const SAVE_EVERY_MS = 300_000;
/** Of the quota. A crash forgets no more than this. */
const MOST_UNSAVED = 0.005;
const WARN_AT = 0.8;
/** Before it has run this long in a month, the node's pace says little about the rest of it. */
const PACE_KNOWN_AFTER_MS = 3_600_000;

const dayOf = (time: number): string => new Date(time).toISOString().slice(0, 10);
const monthOf = (time: number): string => dayOf(time).slice(0, 7);

function startOfNextMonth(time: number): number {
  const date = new Date(time);
  return Date.UTC(date.getUTCFullYear(), date.getUTCMonth() + 1);
}

export interface QuotaHost {
  readonly clock: Clock;
  readonly settings: { readonly monthlyQuota: number };
  readonly traffic: TrafficMeter;
  readonly problems: Problems;
}

/** Counts each calendar month's traffic, also with no quota, and says when the node must rest. */
export class MonthlyQuota {
  isUsedUp = false;
  /** Hears each change of `isUsedUp`. */
  onChange: () => void = () => undefined;

  private month: string;
  /** Added to the meter's totals, this gives the month's. */
  private offset: { sent: number; received: number };
  private paceSince: { time: number; used: number };
  private lastCheckedAt: number;
  private saved: { time: number; used: number };
  private readonly ticker: Timer;
  private alarm: Timer | undefined;
  private closed = false;

  constructor(
    private readonly host: QuotaHost,
    private readonly store: TrafficStore,
    private readonly wallTime: () => number = Date.now,
  ) {
    const { stored } = store;
    this.lastCheckedAt = wallTime();
    this.month = stored?.month ?? monthOf(this.lastCheckedAt);
    this.offset = { sent: stored?.sent ?? 0, received: stored?.received ?? 0 };
    this.saved = this.paceSince = { time: host.clock.now(), used: this.used };
    this.ticker = every(host.clock, CHECK_EVERY_MS, () => this.check());
    this.check();
  }

  get thisMonth(): MonthOfTraffic {
    const { month, offset, host } = this;
    return {
      month,
      sent: offset.sent + total(host.traffic.sent),
      received: offset.received + total(host.traffic.received),
    };
  }

  /** When the count starts afresh, in milliseconds since 1970. */
  get renewsAt(): number {
    return startOfNextMonth(this.wallTime());
  }

  async close(): Promise<void> {
    this.closed = true;
    this.ticker.cancel();
    this.alarm?.cancel();
    await this.save();
  }

  private get used(): number {
    return this.offset.sent + this.offset.received + this.host.traffic.total;
  }

  private check(): void {
    if (this.closed) return;
    const { clock, settings, traffic } = this.host;
    this.followCalendar();
    const quota = settings.monthlyQuota || Infinity;
    const isUsedUp = this.used >= quota;
    const hasChanged = isUsedUp !== this.isUsedUp;
    this.isUsedUp = isUsedUp;
    this.report(quota);
    const isFarAhead = !isUsedUp && this.used - this.saved.used >= MOST_UNSAVED * quota;
    if (hasChanged || isFarAhead || clock.now() - this.saved.time >= SAVE_EVERY_MS) void this.save();
    // On a fast line, a second until the next check is a lot of bytes.
    traffic.setAlarm(isUsedUp ? Infinity : quota - this.used, () => (this.alarm = clock.after(0, () => this.check())));
    if (hasChanged) this.onChange();
  }

  /**
   * A machine with no battery starts in the past, so an earlier month than the stored one is no new month. But if the
   * stored one came from a date that was wrong, it must not block every month up to it: seeing a month end counts too.
   */
  private followCalendar(): void {
    const [now, before] = [this.wallTime(), this.lastCheckedAt];
    this.lastCheckedAt = now;
    const month = monthOf(now);
    const sawMonthEnd = now >= startOfNextMonth(before) && now - before < SAVE_EVERY_MS;
    if (month === this.month || (month < this.month && !sawMonthEnd)) return;
    const { traffic, clock } = this.host;
    this.month = month;
    this.offset = { sent: -total(traffic.sent), received: -total(traffic.received) };
    this.paceSince = { time: clock.now(), used: 0 };
    this.saved = { time: -Infinity, used: -1 };
  }

  private report(quota: number): void {
    const { problems } = this.host;
    const runsOutAt = this.isUsedUp ? undefined : this.runsOutAt(quota);
    const isLow = !this.isUsedUp && (runsOutAt !== undefined || this.used >= WARN_AT * quota);
    if (!this.isUsedUp) problems.clear('quotaUsedUp');
    else {
      problems.raise({
        kind: 'quotaUsedUp',
        what: `The monthly quota of ${formatBytes(quota)} is used up, so the node rests until ${dayOf(this.renewsAt)} (UTC).`,
        remedy: 'To go on now, raise --monthly-quota, or type "set monthly-quota SIZE" in the console.',
      });
    }
    if (!isLow) return problems.clear('quotaLow');
    const forecast = runsOutAt === undefined ? '' : ` At this pace the node will rest from ${dayOf(runsOutAt)}.`;
    problems.raise({
      kind: 'quotaLow',
      what: `${formatBytes(this.used)} of the monthly quota of ${formatBytes(quota)} are used.${forecast}`,
      remedy: 'Lower --bandwidth, --upload-rate or --max-ultrapeers, or raise --monthly-quota.',
    });
  }

  /** Undefined if the quota lasts the month at the pace so far. */
  private runsOutAt(quota: number): number | undefined {
    const watchedMs = this.host.clock.now() - this.paceSince.time;
    if (watchedMs < PACE_KNOWN_AFTER_MS) return undefined;
    const time = this.wallTime() + (watchedMs * (quota - this.used)) / (this.used - this.paceSince.used);
    return time < this.renewsAt ? time : undefined;
  }

  private async save(): Promise<void> {
    const { used } = this;
    const isNews = used !== this.saved.used;
    this.saved = { time: this.host.clock.now(), used };
    // After a failure the next save tries again, even if nothing more has passed.
    if (isNews && !(await this.store.save(this.thisMonth))) this.saved.used--;
  }
}
