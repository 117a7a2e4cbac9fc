import { setTimeout as sleep } from 'node:timers/promises';
import { every, SystemClock } from '../../base/clock.js';
import { UserError } from '../../base/errors.js';
import { formatEndpoint, type HostPort } from '../../wire/address.js';
import type { CaptureInput } from '../file/frame-source.js';
import type { NodeAddress } from '../replay/node-finder.js';
import { Cues } from './cues.js';
import { ownAddressesToward } from './own-addresses.js';
import { Player } from './player.js';
import { gapInWords, type PlayStatus, progressInWords } from './progress.js';
import { buildPlayReport, type PlayReport, reasonsInWords } from './report.js';
import { Schedule } from './schedule.js';
import { resolveTarget } from './target.js';

/** For the target to pass on the last messages. */
const SETTLE_MS = 1000;
/** Hits that have not come after this much silence are lost. It outlasts an OSQH node's first repeated offer. */
const QUIET_MS = 4000;
const MAX_DRAIN_MS = 60_000;
const POLL_MS = 50;
const REDRAW_MS = 250;

export interface PlayOptions {
  target: HostPort;
  speed: number;
  /** Empty when the captured node is to be found from the handshakes. */
  node: readonly NodeAddress[];
  /** Ends the play early, with a report on what was played. */
  signal?: AbortSignal;
  status?: PlayStatus;
  /** In place of `QUIET_MS`. */
  quietMs?: number;
}

/** Plays a capture against a running ultrapeer. Rejects with a `UserError` when nothing could be played. */
export async function playCaptures(inputs: readonly CaptureInput[], options: PlayOptions): Promise<PlayReport> {
  const { speed, signal, status } = options;
  const target = await resolveTarget(options.target);
  const ownIps = await ownAddressesToward(target);
  const clock = new SystemClock((error) => {
    throw error;
  });
  const player = new Player(target, ownIps, clock);
  const cues = new Cues(inputs, options.node, signal);
  const schedule = new Schedule(speed, signal, (gapMs) => status?.say(gapInWords(gapMs)));
  if (status) every(clock, REDRAW_MS, () => status.show(progressInWords(cues, schedule, player)));
  const startedAt = clock.now();
  try {
    await perform(cues, schedule, player, signal);
    const playedMs = clock.now() - startedAt;
    if (player.links.leaf + player.links.ultrapeer === 0 && !signal?.aborted) {
      throw new UserError(`${formatEndpoint(target)} refused every link: ${reasonsInWords(player.refused)}`);
    }
    await drain(player, options.quietMs ?? QUIET_MS);
    return buildPlayReport({
      player,
      schedule,
      speed,
      playedMs,
      captureNotes: cues.notes,
      wasStopped: !!signal?.aborted,
    });
  } finally {
    player.close();
    clock.stop();
  }
}

async function perform(cues: Cues, schedule: Schedule, player: Player, signal?: AbortSignal): Promise<void> {
  for await (const batch of cues.batches()) {
    for (const cue of batch) {
      const pause = schedule.waitFor(cue.atMs);
      if (pause) {
        player.flush();
        await pause;
      }
      if (signal?.aborted) return player.flush();
      if (cue.kind === 'message') player.play(cue.neighbour, cue.message);
      else if (cue.kind === 'linkUp') await schedule.pausedFor(player.linkUp(cue.neighbour));
      else player.linkDown(cue.neighbour);
    }
    player.flush();
  }
}

async function drain({ searches, clock }: Player, quietMs: number): Promise<void> {
  const deadline = clock.now() + MAX_DRAIN_MS;
  while (searches.heldHits > 0) await sleep(POLL_MS);
  await sleep(SETTLE_MS);
  while (searches.undelivered > 0 && clock.now() < Math.min(deadline, searches.lastHitAt + quietMs)) {
    await sleep(POLL_MS);
  }
}
