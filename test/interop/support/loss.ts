import { execFileSync } from 'node:child_process';
import { isSealed } from './namespace.js';

let tables = 0;

/** Puts nftables rules on every packet's way in, since a sender is told of what is dropped on its way out. */
export function filterPackets(...rules: string[]) {
  if (!isSealed()) throw new Error('packets may be filtered only in the sealed network namespace');
  const table = `inet osqh_${process.pid}_${++tables}`;
  const nft = (script: string) => execFileSync('nft', ['-f', '-'], { input: script, encoding: 'utf8' });
  nft(`table ${table} { chain input { type filter hook input priority 0; ${rules.join('; ')}; }; }`);
  return {
    /** The sum of the rules' counters. */
    counted() {
      const counters = [...nft(`list table ${table}`).matchAll(/packets (\d+) bytes (\d+)/g)];
      const sum = (field: number) => counters.reduce((total, counter) => total + Number(counter[field]), 0);
      return { packets: sum(1), bytes: sum(2) };
    },
    close: () => void nft(`delete table ${table}`),
  };
}

/** Loses a share of the datagrams on each way. Returns the function that ends that. */
export function loseDatagrams(percent: number, ...ways: [from: string, to: string][]) {
  if (percent === 0) return () => undefined;
  const chance = percent < 100 ? `numgen random mod 100 < ${percent}` : '';
  return filterPackets(...ways.map(([from, to]) => `meta l4proto udp ip saddr ${from} ip daddr ${to} ${chance} drop`))
    .close;
}

/** Counts the packets of one protocol between two addresses, both ways, with their IP headers. */
export function countPackets(protocol: 'tcp' | 'udp', one: string, other: string) {
  const rule = (from: string, to: string) => `meta l4proto ${protocol} ip saddr ${from} ip daddr ${to} counter`;
  return filterPackets(rule(one, other), rule(other, one));
}
