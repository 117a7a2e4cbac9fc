/** A rate limit that allows a burst. It starts full. Times are a clock's milliseconds. */
export class TokenBucket {
  private tokens: number;

  constructor(
    private readonly perSecond: number,
    private readonly burst: number,
    private refilledAt: number,
  ) {
    this.tokens = burst;
  }

  available(now: number): number {
    this.tokens = Math.min(this.burst, this.tokens + ((now - this.refilledAt) * this.perSecond) / 1000);
    this.refilledAt = now;
    return this.tokens;
  }

  /** Takes `amount` if it is all there. */
  take(amount: number, now: number): boolean {
    if (this.available(now) < amount) return false;
    this.tokens -= amount;
    return true;
  }

  /** Takes `amount` even into debt, and returns the milliseconds until the debt is paid. */
  borrow(amount: number, now: number): number {
    this.tokens = this.available(now) - amount;
    return this.tokens >= 0 ? 0 : (-this.tokens * 1000) / this.perSecond;
  }
}
