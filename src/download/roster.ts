import { setMaxListeners } from 'node:events';
import type { Timer } from '../base/clock.js';
import { UserError } from '../base/errors.js';
import { formatDuration } from '../base/format.js';
import { emptyTally } from '../base/tally.js';
import { faultOf, NO_FAULT, type Fault } from './faults.js';
import { Outage, OUTAGE } from './outage.js';
import { Later, Unfit, Useless } from './source-errors.js';
import { Handover, type Job, type Source, type SourceKind } from './source.js';

export const MAX_SOURCES = 500;
export const MAX_RUNNING: Record<SourceKind, number> = { mirror: 4, servent: 16, peer: 40, tracker: 8 };

/** The pauses after faults in a row. One more, and the source is given up. */
const FAULT_PAUSES_MS = [1000, 2000];
/** A source that has given data has shown that it is worth more patience. */
const PROVEN_FAULT_PAUSES_MS = [500, 1000, 2000, 4000, 8000];
const BUSY_PAUSE_MS = { least: 1000, mostUnasked: 120_000, most: 86_400_000 };

export interface Entry extends Fault {
  source: Source;
  state: 'ready' | 'running' | 'resting' | 'useless' | 'failed' | 'unfit' | 'corrupt';
  faults: number;
  refusals: number;
  timer?: Timer;
}

/** Decides which sources run, which rest and for how long, and which are given up. */
export class Roster {
  private readonly byName = new Map<string, Entry>();
  private readonly tasks = new Set<Promise<void>>();
  private round: { signal: AbortSignal; oneAtATime: boolean; end: (fatal?: Error) => void } | undefined;
  private bytesAtLastCall = 0;
  private seeking = false;
  private outage: Outage | undefined;

  /**
   * When no source is left, `unblock` may give some another chance, and says whether it has. If not, `seek` looks for
   * more, and gives undefined when it will not.
   */
  constructor(
    private readonly job: Job,
    private readonly seek?: (bytes: number, signal: AbortSignal) => Promise<void> | undefined,
    private readonly unblock?: () => boolean,
  ) {}

  get entries(): Entry[] {
    return [...this.byName.values()];
  }

  /** A source that `isAlive` has just answered a search, so it gets a new chance if it was given up. */
  add(source: Source, isAlive = false): void {
    const known = this.byName.get(keyOf(source));
    // Trackers name a peer again when it is back. Servents repeat dead addresses in every reply.
    const isBack = source.kind === 'peer' && (known?.state === 'failed' || known?.state === 'useless');
    const hasNewWay = known?.source.learnFrom?.(source, isAlive) === true;
    const getsChance = (hasNewWay || isAlive) && known && isOver(known.state) && known.state !== 'corrupt';
    if (known && (isBack || getsChance)) Object.assign(known, { state: 'ready', faults: 0 });
    if (!known && this.makeRoom()) {
      this.byName.set(keyOf(source), { source, state: 'ready', trouble: undefined, faults: 0, refusals: 0 });
    }
    this.schedule();
  }

  addAtOnce(source: Source): boolean {
    const running = this.entries.filter((other) => other.source.kind === source.kind && other.state === 'running');
    if (!this.round || running.length >= MAX_RUNNING[source.kind] || this.byName.has(keyOf(source))) return false;
    this.add(source);
    return this.byName.has(keyOf(source));
  }

  /** The data is thrown away. Every source but a culprit gets a fresh start, since even the size may have been a lie. */
  startOver(culprit: Source | undefined, charge: string): void {
    for (const entry of this.entries) {
      entry.source.bytes = 0;
      if (entry.state === 'useless') Object.assign(entry, NO_FAULT);
      if (entry.source === culprit) Object.assign(entry, { state: 'corrupt', trouble: charge });
      if (entry.state !== 'corrupt') Object.assign(entry, { state: 'ready', faults: 0 });
    }
  }

  /** What was held against the sources that were set aside may not hold any more. */
  recall(): void {
    for (const entry of this.entries) if (entry.state === 'useless') Object.assign(entry, { state: 'ready' }, NO_FAULT);
    this.schedule();
  }

  /** Has these sources run before the others. */
  prefer(sources: readonly Source[]): void {
    for (const [key, entry] of [...this.byName]) {
      if (!sources.includes(entry.source) && this.byName.delete(key)) this.byName.set(key, entry);
    }
  }

  /** Runs the sources until `stop` aborts or none is left. None is still at work when this settles. */
  async run(stop: AbortSignal, oneAtATime: boolean): Promise<void> {
    if (stop.aborted) return;
    const controller = new AbortController();
    setMaxListeners(0, controller.signal);
    const fatal = await new Promise<Error | undefined>((resolve) => {
      const onStop = (): void => end();
      const end = (error?: Error): void => {
        stop.removeEventListener('abort', onStop);
        this.round = undefined;
        controller.abort();
        resolve(error);
      };
      stop.addEventListener('abort', onStop);
      this.round = { signal: controller.signal, oneAtATime, end };
      this.schedule();
    });
    await Promise.all(this.tasks);
    for (const entry of this.entries) if (entry.state === 'resting') this.wake(entry);
    if (fatal) throw fatal;
  }

  private makeRoom(): boolean {
    if (this.byName.size < MAX_SOURCES) return true;
    const spent = this.entries.find(({ source, state }) => source.kind === 'peer' && isOver(state));
    return spent !== undefined && this.byName.delete(keyOf(spent.source));
  }

  private schedule(): void {
    const { round, entries } = this;
    if (!round) return;
    const running = emptyTally<SourceKind>(['mirror', 'servent', 'peer', 'tracker']);
    for (const { source, state } of entries) if (state === 'running') running[source.kind]++;
    const busyHosts = new Set(entries.filter(({ state }) => state === 'running').map(({ source }) => source.host));
    for (const entry of entries) {
      const { kind, host } = entry.source;
      const full = round.oneAtATime ? running.mirror + running.servent > 0 : running[kind] >= MAX_RUNNING[kind];
      if (entry.state !== 'ready' || full || (host !== undefined && busyHosts.has(host))) continue;
      busyHosts.add(host);
      running[kind]++;
      entry.state = 'running';
      const task = this.attempt(entry, round.signal).finally(() => this.tasks.delete(task));
      this.tasks.add(task);
    }
    if (entries.every((entry) => isOver(entry.state) || isIdleTracker(entry))) this.lastCall();
  }

  /** With nobody else left, trackers and sources with only a part are asked once more, if anything came since the last time. */
  private lastCall(): void {
    const bytes = this.entries.reduce((sum, { source }) => sum + source.bytes, 0);
    const hopes = this.entries.filter(
      (entry) => isIdleTracker(entry) || (entry.state === 'useless' && entry.source.kind !== 'peer'),
    );
    if (hopes.length === 0 || bytes === this.bytesAtLastCall) return this.seekOrEnd(bytes);
    this.bytesAtLastCall = bytes;
    for (const entry of hopes) this.wake(entry);
  }

  private seekOrEnd(bytes: number): void {
    if (!this.round || this.unblock?.() || this.seeking) return;
    const search = this.seek?.(bytes, this.round.signal);
    if (!search) return this.waitOrEnd(bytes);
    this.seeking = true;
    const task = search.finally(() => {
      this.tasks.delete(task);
      this.seeking = false;
      this.schedule();
    });
    this.tasks.add(task);
  }

  private waitOrEnd(bytes: number): void {
    const failed = this.entries.filter(({ state }) => state === 'failed');
    const lost = (this.outage ??= new Outage(this.job.clock)).toRetry(failed, bytes);
    if (lost.length === 0) this.round?.end();
    for (const entry of lost) this.rest(entry, OUTAGE.pauseMs);
  }

  private async attempt(entry: Entry, signal: AbortSignal): Promise<void> {
    const bytesBefore = entry.source.bytes;
    let failure: unknown;
    try {
      // A source may add others as it starts, which must not happen in the middle of `schedule`.
      await Promise.resolve();
      if (!signal.aborted) await this.runSource(entry, signal);
    } catch (error) {
      failure = error;
    }
    const { source } = entry;
    source.waiting = undefined;
    entry.state = 'ready';
    if (source.bytes > bytesBefore) Object.assign(entry, { faults: 0, refusals: 0 }, NO_FAULT);
    if (failure instanceof UserError) this.round?.end(failure);
    else if (!signal.aborted) this.judge(entry, failure ?? new Error('stopped'));
    this.schedule();
  }

  private async runSource(entry: Entry, signal: AbortSignal): Promise<void> {
    try {
      await entry.source.run(this.job, signal);
    } catch (error) {
      if (!(error instanceof Handover)) throw error;
      error.heir.bytes = entry.source.bytes;
      entry.source = error.heir;
      await this.runSource(entry, signal);
    }
  }

  private judge(entry: Entry, failure: unknown): void {
    Object.assign(entry, faultOf(failure));
    if (failure instanceof Unfit) {
      entry.state = 'unfit';
    } else if (failure instanceof Useless) {
      entry.state = 'useless';
    } else if (failure instanceof Later) {
      const { least, most, mostUnasked } = BUSY_PAUSE_MS;
      const asked =
        failure.seconds === undefined ? Math.min(mostUnasked, least * 2 ** entry.refusals++) : failure.seconds * 1000;
      entry.faults = 0;
      this.rest(entry, Math.min(most, Math.max(least, asked)));
    } else {
      const pause = (entry.source.bytes > 0 ? PROVEN_FAULT_PAUSES_MS : FAULT_PAUSES_MS)[entry.faults++];
      if (pause === undefined) entry.state = 'failed';
      else this.rest(entry, pause);
    }
  }

  private rest(entry: Entry, ms: number): void {
    const { source } = entry;
    entry.state = 'resting';
    if (source.kind === 'mirror' || source.kind === 'servent') {
      source.waiting = `${entry.trouble}; trying again in ${formatDuration(ms)}`;
    }
    entry.timer = this.job.clock.after(ms, () => this.wake(entry));
  }

  private wake(entry: Entry): void {
    entry.timer?.cancel();
    entry.state = 'ready';
    entry.source.waiting = undefined;
    this.schedule();
  }
}

const keyOf = ({ kind, name, key }: Source): string => key ?? `${kind} ${name}`;

const isOver = (state: Entry['state']): boolean => state !== 'ready' && state !== 'running' && state !== 'resting';

const isIdleTracker = ({ source, state, faults }: Entry): boolean =>
  source.kind === 'tracker' && state === 'resting' && faults === 0;
