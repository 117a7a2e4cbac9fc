import { execFileSync } from 'node:child_process';
import { onTestFinished } from 'vitest';
import { isSealed } from './namespace.js';

const TABLE = 'inet osqh_sent';

const nft = (script: string) => execFileSync('nft', ['-f', '-'], { input: script, encoding: 'utf8' });

/** Has nftables count what these addresses send by TCP from now on, packet headers included. */
export function countSentBytes(...ips: string[]) {
  if (!isSealed()) throw new Error('packets may be counted only in the sealed network namespace');
  const rules = ips.map((ip) => `meta l4proto tcp ip saddr ${ip} counter`);
  nft(`table ${TABLE} { chain output { type filter hook output priority 0; ${rules.join('; ')}; }; }`);
  onTestFinished(() => void nft(`delete table ${TABLE}`));
  return () => [...nft(`list table ${TABLE}`).matchAll(/bytes (\d+)/g)].map(([, bytes]) => Number(bytes));
}
