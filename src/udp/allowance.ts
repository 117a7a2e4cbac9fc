export interface AllowanceLimits {
  readonly perAddress: number;
  readonly total: number;
}

/** A message costs about this much memory beyond its bytes, and so does each fragment that is kept apart. */
export const BOOKKEEPING_BYTES = 512;

/** Memory that is shared out among addresses, with a limit for each and one for all. */
export class Allowance {
  total = 0;
  private readonly held = new Map<string, number>();

  constructor(private readonly limits: AllowanceLimits) {}

  /** False, and takes nothing, if it does not fit. */
  take(address: string, bytes: number): boolean {
    const held = (this.held.get(address) ?? 0) + bytes;
    if (held > this.limits.perAddress || this.total + bytes > this.limits.total) return false;
    this.held.set(address, held);
    this.total += bytes;
    return true;
  }

  giveBack(address: string, bytes: number): void {
    const held = (this.held.get(address) ?? 0) - bytes;
    if (held > 0) this.held.set(address, held);
    else this.held.delete(address);
    this.total -= bytes;
  }
}
