import type { Histogram } from 'node:perf_hooks';
import { formatCounted, formatDuration } from '../../base/format.js';
import { total } from '../../base/tally.js';
import type { Volume } from '../../base/volume.js';
import { formatEndpoint } from '../../wire/address.js';
import type { Meters } from './meters.js';
import type { Player } from './player.js';
import { type Schedule, SHORTENED_GAP_MS } from './schedule.js';
import { mapWays, type Searches, type Way } from './searches.js';

const NOTABLE_LATENESS_MS = 500;

/** From the player's write of a hit until its querier had it. */
export interface Delay {
  median: number;
  p95: number;
  max: number;
}

/** The JSON form. "In" and "out" are as the target sees them. */
export interface PlayReport extends Pick<Meters, 'messages' | 'bytes' | 'notPlayed'> {
  target: { address: string; userAgent: string | null };
  speed: number;
  capturedMs: number;
  playedMs: number;
  maxLateMs: number;
  links: { ultrapeers: number; leaves: number; refused: number; closedByTarget: number };
  /** GGEP fields that were left out, since they are unknown or name a host. */
  fieldsRemoved: number;
  /** `expected` is the sum of `delivered` and `lost`. */
  hits: Searches['hits'] & {
    delivered: Record<Way, Volume & { delayMs: Delay | null }>;
    lost: number;
    delayMs: Delay | null;
  };
  notes: string[];
}

export interface Performance {
  player: Player;
  schedule: Schedule;
  speed: number;
  playedMs: number;
  captureNotes: readonly string[];
  wasStopped: boolean;
}

export function reasonsInWords(reasons: ReadonlyMap<string, number>): string {
  return [...reasons].map(([reason, links]) => `${reason} (${links})`).join('; ');
}

function delayOf(micros: Histogram): Delay | null {
  const ms = (value: number): number => Math.round((value - 1) / 100) / 10;
  if (micros.count === 0) return null;
  return { median: ms(micros.percentile(50)), p95: ms(micros.percentile(95)), max: ms(micros.max) };
}

export function buildPlayReport(performance: Performance): PlayReport {
  const { player, schedule, speed, playedMs } = performance;
  const { searches, meters } = player;
  const report = {
    target: { address: formatEndpoint(player.target), userAgent: player.targetUserAgent || null },
    speed,
    capturedMs: Math.round(schedule.capturedMs),
    playedMs: Math.round(playedMs),
    maxLateMs: Math.round(schedule.maxLateMs),
    links: {
      ultrapeers: player.links.ultrapeer,
      leaves: player.links.leaf,
      refused: total(Object.fromEntries(player.refused)),
      closedByTarget: total(Object.fromEntries(player.lost)),
    },
    ...structuredClone(meters),
    fieldsRemoved: player.rewriter.fieldsRemoved,
    hits: {
      ...searches.hits,
      delivered: mapWays((way) => ({ ...searches.delivered[way], delayMs: delayOf(searches.delays[way]) })),
      lost: searches.undelivered,
      delayMs: delayOf(searches.delays.all),
    },
  };
  return { ...report, notes: [...notesOn(report, performance), ...performance.captureNotes] };
}

/** Whatever makes the figures less than whole, with the remedy. */
function notesOn({ links, maxLateMs, hits, speed }: Omit<PlayReport, 'notes'>, performance: Performance): string[] {
  const { player, wasStopped } = performance;
  const { gaps } = performance.schedule;
  const notes = [
    wasStopped && 'The play was stopped before the end of the capture.',
    gaps.count > 0 &&
      `The capture has ${formatCounted(gaps.count, 'long gap')}, of ${formatDuration(gaps.totalMs)} in all. Each was played as ${formatDuration(SHORTENED_GAP_MS)}, ` +
        'so the target still knew the queries from before it.',
    links.refused > 0 &&
      `The target refused ${formatCounted(links.refused, 'link')}, whose messages were not played: ` +
        `${reasonsInWords(player.refused)}. Give it more slots.`,
    links.closedByTarget > 0 &&
      `The target ended ${formatCounted(links.closedByTarget, 'link')}, whose later messages were not played: ` +
        `${reasonsInWords(player.lost)}.`,
    links.leaves > player.leavesWithQrp &&
      `The capture has no QRP table for ${formatCounted(links.leaves - player.leavesWithQrp, 'leaf', 'leaves')}, so the target could not route queries to them. ` +
        'A leaf sends its table when it connects, unless it shares nothing.',
    maxLateMs > NOTABLE_LATENESS_MS &&
      `The player fell up to ${formatDuration(maxLateMs)} behind, so the load was uneven and the delays include its own. ` +
        'Use a lower --speed or a less busy machine.',
    speed > 1 &&
      hits.lost > 0 &&
      `At speed ${speed}, the target's rate limits may have dropped what they would pass at speed 1.`,
    player.ownIps.length === 1 &&
      `All neighbours and queriers had the one address ${player.ownIps[0]}, so they shared the target's limits for an address. ` +
        'On Linux, a target on the loopback interface gets them from many.',
  ];
  return notes.filter((note) => note !== false);
}
