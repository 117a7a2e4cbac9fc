import { formatCounted, formatDuration } from '../../base/format.js';
import type { Cues } from './cues.js';
import type { Player } from './player.js';
import { type Schedule, SHORTENED_GAP_MS } from './schedule.js';

/** A shorter wait passes without a word. */
const NOTABLE_WAIT_MS = 2000;

/** Where a play tells how far it is. */
export interface PlayStatus {
  /** Replaces what was shown before. */
  show(text: string): void;
  /** A line that stays. */
  say(text: string): void;
}

export function progressInWords({ lengthMs }: Cues, schedule: Schedule, { searches }: Player): string {
  const position = formatDuration(schedule.capturedMs) + (lengthMs ? ` of ${formatDuration(lengthMs)}` : '');
  const { expected } = searches.hits;
  const hits = `${(expected - searches.undelivered).toLocaleString('en-US')} of ${formatCounted(expected, 'hit')} delivered`;
  const { waitLeftMs } = schedule;
  const wait = waitLeftMs > NOTABLE_WAIT_MS ? `; the next message in ${formatDuration(waitLeftMs)}` : '';
  return `Playing: ${position}, ${hits}${wait}`;
}

export const gapInWords = (gapMs: number): string =>
  `The capture has a gap of ${formatDuration(gapMs)}, which is played as ${formatDuration(SHORTENED_GAP_MS)}.`;
