import { execFileSync } from 'node:child_process';
import { isSealed } from './namespace.js';

const TABLE = 'inet osqh_loss';

const nft = (script: string) => execFileSync('nft', ['-f', '-'], { input: script });

/** Has nftables lose a share of the datagrams on each way. Returns the function that ends that. */
export function loseDatagrams(percent: number, ...ways: [from: string, to: string][]) {
  if (!isSealed()) throw new Error('datagrams may be dropped only in the sealed network namespace');
  if (percent === 0) return () => undefined;
  const chance = percent < 100 ? `numgen random mod 100 < ${percent}` : '';
  const rules = ways.map(([from, to]) => `meta l4proto udp ip saddr ${from} ip daddr ${to} ${chance} drop`);
  // On the way in, since a sender is told of what is dropped on its way out.
  nft(`table ${TABLE} { chain input { type filter hook input priority 0; ${rules.join('; ')}; }; }`);
  return () => void nft(`delete table ${TABLE}`);
}
