import type { Clock } from '../../base/clock.js';
import { expiringMap, type ExpiringMap } from '../../base/expiring-map.js';
import { type Endpoint, formatEndpoint, parseEndpoint } from '../../wire/address.js';
import { parseEntries, parseTrailer, responderOf } from '../../wire/hit.js';
import { unlessMalformed } from '../../wire/malformed.js';

const MAX_FILES = 30_000;
const MAX_SOURCES_PER_FILE = 5;
/** A user may look over the results for a long while before choosing one. */
const LIFETIME_MS = 3_600_000;

/** V8 keeps the whole of a text that a slice was cut from, and each piece of one that was put together. */
const flatCopy = (text: string): string => Buffer.from(text).toString();

/**
 * Who really has the files in the hits that we delivered. LimeWire takes the sender of a UDP hit for its responder,
 * and so comes to us for them.
 */
export class KnownSources {
  /** From SHA-1 to `IP:PORT` texts, newest first, with spaces between. An array would take more memory than its text. */
  private readonly sources: ExpiringMap<string>;

  constructor(clock: Clock) {
    this.sources = expiringMap(clock, MAX_FILES, LIFETIME_MS);
  }

  remember(hit: Buffer): void {
    unlessMalformed(() => {
      const responder = formatEndpoint(responderOf(hit, parseTrailer(hit)));
      for (const { sha1 } of parseEntries(hit)) {
        if (!sha1) continue;
        const newest = [...new Set([responder, ...this.textsOf(sha1)])].slice(0, MAX_SOURCES_PER_FILE);
        this.sources.set(flatCopy(sha1), flatCopy(newest.join(' ')));
      }
    });
  }

  of(sha1: string): Endpoint[] {
    return this.textsOf(sha1).flatMap((source) => parseEndpoint(source) ?? []);
  }

  private textsOf(sha1: string): string[] {
    return this.sources.get(sha1)?.split(' ') ?? [];
  }
}
