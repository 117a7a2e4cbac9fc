import type { Tally } from '../../base/tally.js';
import type { TrafficKind } from '../../base/traffic-meter.js';
import type { Core } from '../../routing/core.js';
import type { MonthlyQuota } from './monthly-quota.js';
import type { MonthOfTraffic } from './traffic-store.js';

/** The caps in force and the traffic so far, for `status` and the metrics. All in bytes, and a cap of 0 is none. */
export interface CapsSnapshot {
  bandwidth: number;
  udpRate: number;
  uploadRate: number;
  monthlyQuota: number;
  /** Since the start, with the headers of IP, TCP, UDP and TLS. */
  sent: Tally<TrafficKind>;
  received: Tally<TrafficKind>;
  thisMonth: MonthOfTraffic;
  /** When the month's count starts afresh, in ISO 8601. */
  renewsAt: string;
  /** The quota is used up. */
  resting: boolean;
}

export function capsSnapshot({ settings, traffic }: Core, quota: MonthlyQuota): CapsSnapshot {
  const { bandwidth, udpRate, uploadRate, monthlyQuota } = settings;
  return {
    bandwidth,
    udpRate,
    uploadRate,
    monthlyQuota,
    sent: { ...traffic.sent },
    received: { ...traffic.received },
    thisMonth: quota.thisMonth,
    renewsAt: new Date(quota.renewsAt).toISOString(),
    resting: quota.isUsedUp,
  };
}
