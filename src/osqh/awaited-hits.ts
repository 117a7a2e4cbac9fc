import type { Clock } from '../base/clock.js';
import { type Endpoint, formatEndpoint } from '../wire/address.js';

/** A responder with nothing else to send has answered a claim by then. */
const DUE_MS = 1000;
/** gtk-gnutella pauses for 7.5 s at most between two hits. After a much longer silence, the rest are not coming. */
const GIVE_UP_MS = 30_000;
export const MAX_AWAITED_RESPONDERS = 1000;

interface Debt {
  entries: number;
  dueAt: number;
  heardAt: number;
}

/**
 * The entries that responders have offered, we have claimed, and that have not come. gtk-gnutella has one slow queue for
 * all that it owes an address, so while any are overdue, the hits of a further search would wait behind them.
 */
export class AwaitedHits {
  /** By responder, the oldest first. */
  private readonly debts = new Map<string, Debt>();

  constructor(private readonly clock: Clock) {}

  get areOverdue(): boolean {
    const now = this.clock.now();
    for (const [responder, { dueAt, heardAt }] of this.debts) {
      if (now - heardAt >= GIVE_UP_MS) this.debts.delete(responder);
      else if (now >= dueAt) return true;
    }
    return false;
  }

  onClaim(from: Endpoint, entries: number): void {
    const [responder, now] = [formatEndpoint(from), this.clock.now()];
    const known = this.debts.get(responder);
    if (known && now - known.heardAt < GIVE_UP_MS) return void (known.entries += entries);
    this.debts.delete(responder);
    if (this.debts.size === MAX_AWAITED_RESPONDERS) this.debts.delete(this.debts.keys().next().value!);
    this.debts.set(responder, { entries, dueAt: now + DUE_MS, heardAt: now });
  }

  onHit(from: Endpoint, entries: number): void {
    const debt = this.debts.get(formatEndpoint(from));
    if (!debt) return;
    debt.entries -= entries;
    // A responder with no queue sends all its hits together, so the rest are due with the first.
    debt.dueAt = debt.heardAt = this.clock.now();
    if (debt.entries <= 0) this.debts.delete(formatEndpoint(from));
  }
}
