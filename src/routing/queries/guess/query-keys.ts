import { createHmac, timingSafeEqual } from 'node:crypto';
import type { Clock } from '../../../base/clock.js';
import type { Random } from '../../../base/random.js';
import { type Endpoint, formatEndpoint } from '../../../wire/address.js';

/** A key is good in the period that it was given in, and in the next. */
export const KEY_PERIOD_MS = 4 * 3_600_000;
const KEY_BYTES = 8;
const SECRET_BYTES = 32;
/** Clients copy a key into their queries unescaped, where these two bytes would end the extensions. */
const SEPARATORS = [0x00, 0x1c];

/** A query key proves that its bearer gets the datagrams sent to an address and port. Nothing is stored for one. */
export class QueryKeys {
  private secret: Buffer | undefined;

  constructor(
    private readonly clock: Clock,
    private readonly random: Random,
  ) {}

  keyFor(host: Endpoint, periodsAgo = 0): Buffer {
    this.secret ??= this.random.bytes(SECRET_BYTES);
    const period = Math.floor(this.clock.now() / KEY_PERIOD_MS) - periodsAgo;
    const digest = createHmac('sha256', this.secret)
      .update(`${period} ${formatEndpoint(host)}`)
      .digest();
    return Buffer.from(digest.subarray(0, KEY_BYTES).map((byte) => (SEPARATORS.includes(byte) ? ~byte : byte)));
  }

  isValid(key: Buffer | undefined, host: Endpoint): boolean {
    return key?.length === KEY_BYTES && [0, 1].some((ago) => timingSafeEqual(key, this.keyFor(host, ago)));
  }
}
