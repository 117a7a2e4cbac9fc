import { formatBytes } from '../../../base/format.js';

export const formatCount = (count: number): string =>
  count.toLocaleString('en-US', { maximumFractionDigits: count < 10 ? 1 : 0 });

export const formatRate = (bytesPerSecond: number): string => `${formatBytes(bytesPerSecond)}/s`;

/** A counter's name for people: `deliveredByUdp` becomes "Delivered by UDP". */
export function inWords(name: string): string {
  return name
    .replace(/[A-Z]/g, (capital) => ` ${capital.toLowerCase()}`)
    .replace(/\b(tcp|udp|oob|osqh|ttl|qrp|urn|guess)\b|^./g, (letters) => letters.toUpperCase());
}
