import { type Clock, every, type Timer } from '../../base/clock.js';
import { type Statistics, totalVolume } from '../statistics.js';
import type { RangeName, SeriesName, Timeline, Values } from './page-data.js';

export const SAMPLE_MS = 10_000;
export const POINTS_PER_RANGE = 360;
const SAMPLES_PER_POINT: Record<RangeName, number> = { hour: 1, day: 24 };

/** Series that are a level at each moment. The others are counters, of which the growth is shown. */
const LEVELS: readonly SeriesName[] = ['ultrapeers', 'leaves'];

function readingsOf({ status, traffic, osqh, sharing }: Statistics): Values {
  return {
    tcpIn: traffic.socketBytes.in,
    tcpOut: traffic.socketBytes.out,
    udpIn: totalVolume(traffic.udp.in).bytes,
    udpOut: totalVolume(traffic.udp.out).bytes,
    uploads: sharing?.sentBytes ?? 0,
    keptOffTcp: osqh.bytesKeptOffTcp,
    udpCost: osqh.udpWireBytes,
    relayedByTcp: osqh.hits.relayedByTcp.bytes,
    queries: traffic.tcp.in.query.messages,
    ultrapeers: status.ultrapeers,
    leaves: status.leaves,
  };
}

function mapSeries<T>(values: Values, convert: (name: SeriesName) => T): Record<SeriesName, T> {
  const names = Object.keys(values) as SeriesName[];
  return Object.fromEntries(names.map((name) => [name, convert(name)])) as Record<SeriesName, T>;
}

/** Averages over the time from `from` to `to`. */
interface Point {
  from: number;
  to: number;
  values: Values;
}

function merge(points: readonly Point[]): Point {
  const [{ from, values }, { to }] = [points[0]!, points.at(-1)!];
  const average = (name: SeriesName): number =>
    points.reduce((sum, point) => sum + point.values[name] * (point.to - point.from), 0) / (to - from);
  return { from, to, values: mapSeries(values, average) };
}

/** The last hour and the last day of the node's counters, in a fixed number of points. */
export class History {
  private readonly points: Record<RangeName, Point[]> = { hour: [], day: [] };
  /** Samples that are not yet enough for a point of the day. */
  private unmerged: Point[] = [];
  private previous: { at: number; readings: Values };
  private readonly timer: Timer;

  constructor(
    private readonly clock: Clock,
    private readonly statistics: () => Statistics,
  ) {
    this.previous = { at: clock.now(), readings: readingsOf(statistics()) };
    this.timer = every(clock, SAMPLE_MS, () => this.sample());
  }

  get latest(): Values | null {
    return this.points.hour.at(-1)?.values ?? null;
  }

  timeline(range: RangeName): Timeline {
    const now = this.clock.now();
    const spanMs = POINTS_PER_RANGE * SAMPLES_PER_POINT[range] * SAMPLE_MS;
    const unfinished = range === 'day' && this.unmerged.length > 0 ? [merge(this.unmerged)] : [];
    const points = [...this.points[range], ...unfinished].filter(({ to }) => now - to < spanMs);
    return {
      agesMs: points.map(({ to }) => Math.round(now - to)),
      series: mapSeries(this.previous.readings, (name) => points.map(({ values }) => Number(values[name].toFixed(2)))),
    };
  }

  stop(): void {
    this.timer.cancel();
  }

  private sample(): void {
    const { at: from, readings: before } = this.previous;
    const [to, readings] = [this.clock.now(), readingsOf(this.statistics())];
    this.previous = { at: to, readings };
    const values = mapSeries(readings, (name) =>
      LEVELS.includes(name) ? readings[name] : ((readings[name] - before[name]) * 1000) / (to - from),
    );
    this.add('hour', { from, to, values });
    if (this.unmerged.push({ from, to, values }) < SAMPLES_PER_POINT.day) return;
    this.add('day', merge(this.unmerged));
    this.unmerged = [];
  }

  private add(range: RangeName, point: Point): void {
    if (this.points[range].push(point) > POINTS_PER_RANGE) this.points[range].shift();
  }
}
