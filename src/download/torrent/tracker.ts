import { Malformed } from '../../wire/malformed.js';
import { Later, Unfit } from '../source-errors.js';
import { mayName } from '../nearness.js';
import type { Job, Source } from '../source.js';
import { sleep } from '../waiting.js';
import type { Announce, TrackerAnswer } from './announce.js';
import { Peer } from './peer.js';
import type { Swarm } from './swarm.js';
import { announceByHttp, announceByUdp } from './tracker-transports.js';

const INTERVAL_SECONDS = { least: 5, usual: 1800, mostAsMinimum: 1800 };
/** Some trackers refuse port 0, which would be the plain way to say that we do not listen. */
const NO_PORT = 1;

export const isTrackerUrl = (text: string): boolean => /^(https?|udp):$/.test(URL.parse(text)?.protocol ?? '');

export class Tracker implements Source {
  readonly kind = 'tracker';
  readonly name: string;
  readonly key: string;
  bytes = 0;
  private readonly url: URL;
  private notBefore = 0;
  /** Set once the tracker knows of us. */
  private heldAtStart: number | undefined;

  constructor(
    private readonly swarm: Swarm,
    url: string,
  ) {
    this.url = new URL(url);
    // The rest of the URL may hold a private tracker's key.
    this.name = `${this.url.protocol}//${this.url.host}`;
    this.key = `tracker ${this.url.href}`;
  }

  async run(job: Job, signal: AbortSignal): Promise<void> {
    const { clock } = job;
    if (this.notBefore > clock.now()) await sleep(clock, this.notBefore - clock.now(), signal);
    const answer = await this.announce(job, this.heldAtStart === undefined ? 'started' : undefined, signal).catch(
      (error: unknown) => {
        throw error instanceof Malformed ? new Unfit(`sent a bad reply: ${error.message}`) : error;
      },
    );
    const { least, usual, mostAsMinimum } = INTERVAL_SECONDS;
    this.notBefore = clock.now() + Math.min(mostAsMinimum, answer.minIntervalSeconds ?? 0) * 1000;
    const peers = answer.peers.filter((peer) => peer.port > 0 && mayName(answer.trackerIp, peer));
    for (const { ip, port } of peers) job.add(new Peer(this.swarm, { host: ip, port }));
    const outcome = `named ${peers.length} ${peers.length === 1 ? 'peer' : 'peers'}`;
    throw new Later(outcome, Math.max(least, answer.intervalSeconds ?? usual));
  }

  async leave(job: Job, signal: AbortSignal): Promise<void> {
    if (this.heldAtStart === undefined) return;
    if (job.picker!.store.complete) await this.announce(job, 'completed', signal);
    await this.announce(job, 'stopped', signal);
  }

  private async announce(job: Job, event: Announce['event'], signal: AbortSignal): Promise<TrackerAnswer> {
    const { infoHash, peerId, uploaded } = this.swarm;
    const { heldBytes, content } = job.picker!.store;
    const port = job.addressFrom('0.0.0.0')?.port ?? NO_PORT;
    const downloaded = heldBytes - (this.heldAtStart ?? heldBytes);
    const announce = { infoHash, peerId, port, uploaded, downloaded, left: content.length - heldBytes, event };
    const answer = await (this.url.protocol === 'udp:'
      ? announceByUdp(this.url, announce, job, signal)
      : announceByHttp(this.url, announce, signal));
    this.heldAtStart ??= heldBytes;
    return answer;
  }
}
