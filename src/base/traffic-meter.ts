import { emptyTally, type Tally } from './tally.js';

const TRAFFIC_KINDS = ['links', 'handshakes', 'udp', 'uploads'] as const;

export type TrafficKind = (typeof TRAFFIC_KINDS)[number];
export type Direction = 'sent' | 'received';

/** All the node's traffic since it started, as a provider counts it: whole IP packets, in both directions. */
export class TrafficMeter {
  readonly sent: Tally<TrafficKind> = emptyTally(TRAFFIC_KINDS);
  readonly received: Tally<TrafficKind> = emptyTally(TRAFFIC_KINDS);
  total = 0;
  private alarmAt = Infinity;
  private onAlarm: () => void = () => undefined;

  count(kind: TrafficKind, direction: Direction, bytes: number): void {
    this[direction][kind] += bytes;
    this.total += bytes;
    if (this.total < this.alarmAt) return;
    this.alarmAt = Infinity;
    this.onAlarm();
  }

  /** Calls `action` once, from within `count`, when `bytes` more have passed. It replaces the alarm before it. */
  setAlarm(bytes: number, action: () => void): void {
    this.alarmAt = this.total + bytes;
    this.onAlarm = action;
  }
}
