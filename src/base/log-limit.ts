import type { Clock } from './clock.js';
import type { Log } from './log.js';
import { TokenBucket } from './token-bucket.js';

export const LINES_PER_SECOND = 0.2;
export const LINES_AT_ONCE = 100;

/** Limits each message, so that no stranger can flood the log. The next line says how many were `suppressed`. */
export function limitedLog(log: Log, clock: Clock): Log {
  const limits = new Map<string, { rate: TokenBucket; suppressed: number }>();
  const limited = (level: keyof Log) => (fields: object, message: string) => {
    const limit = limits.get(message) ?? {
      rate: new TokenBucket(LINES_PER_SECOND, LINES_AT_ONCE, clock.now()),
      suppressed: 0,
    };
    limits.set(message, limit);
    if (!limit.rate.take(1, clock.now())) return void limit.suppressed++;
    log[level](limit.suppressed > 0 ? { ...fields, suppressed: limit.suppressed } : fields, message);
    limit.suppressed = 0;
  };
  // Whoever turns on debug lines wants all of them.
  return {
    debug: (fields, message) => log.debug(fields, message),
    info: limited('info'),
    warn: limited('warn'),
    error: limited('error'),
  };
}
