import { formatBytes, formatShare } from '../../../base/format.js';
import { total } from '../../../base/tally.js';
import type { CapsSnapshot } from '../../../net/caps/snapshot.js';

const rateInWords = (bytesPerSecond: number): string =>
  bytesPerSecond > 0 ? `${formatBytes(bytesPerSecond)}/s` : 'none';

/** The rows of `status` for the caps, and for the traffic that counts against them. */
export function capsFacts(caps: CapsSnapshot): [string, string][] {
  const { bandwidth, udpRate, uploadRate, sent, received } = caps;
  return [
    ['All traffic', `${formatBytes(total(received))} in, ${formatBytes(total(sent))} out, with headers`],
    ['This month', monthInWords(caps)],
    [
      'Caps',
      `bandwidth ${rateInWords(bandwidth)}, upload-rate ${rateInWords(uploadRate)}, udp-rate ${rateInWords(udpRate)}`,
    ],
  ];
}

function monthInWords({ thisMonth, monthlyQuota, renewsAt, resting }: CapsSnapshot): string {
  const used = thisMonth.sent + thisMonth.received;
  if (monthlyQuota === 0) return `${formatBytes(used)}, with no quota`;
  const share = `${formatBytes(used)} of ${formatBytes(monthlyQuota)} (${formatShare(used, monthlyQuota)})`;
  return `${share}; ${resting ? 'resting until' : 'renews on'} ${renewsAt.slice(0, 10)}`;
}
