const TOO_MANY_REQUESTS = 429;
/** The length of gtk-gnutella's first ban. */
const UNSTATED_MS = 300_000;
/** Hosts round the time down, and a call that comes a moment early may start a longer ban. */
const MARGIN = 1.05;
export const LONGEST_RETRY_AFTER_MS = 86_400_000;

const UNIT_MS: Record<string, number> = { d: 86_400_000, h: 3_600_000, m: 60_000, s: 1000 };

/** How long a refusal, by Gnutella or by HTTP, asks us to stay away. Zero if it does not. */
export function retryAfterMs(code: number, reason: string, retryAfter: string | undefined): number {
  const stated = Math.max(headerMs(retryAfter?.trim() ?? ''), code === TOO_MANY_REQUESTS ? banMs(reason) : 0);
  const waitMs = stated || (code === TOO_MANY_REQUESTS ? UNSTATED_MS : 0);
  return Math.min(LONGEST_RETRY_AFTER_MS, waitMs * MARGIN);
}

/** `Retry-After` holds seconds or a date. */
function headerMs(value: string): number {
  if (/^\d+$/.test(value)) return Number(value) * 1000;
  return value.endsWith('GMT') ? Date.parse(value) - Date.now() || 0 : 0;
}

/** gtk-gnutella sends no header with its 429, but says "Banned for 5m 0s". */
function banMs(reason: string): number {
  const parts = /banned for(.{0,40})/i.exec(reason)?.[1]?.matchAll(/(\d+)([dhms])\b/g) ?? [];
  return [...parts].reduce((sum, [, count, unit]) => sum + Number(count) * UNIT_MS[unit!]!, 0);
}
