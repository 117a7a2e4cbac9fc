// Has nftables count every packet in the sealed namespace, with its IP header.
import { execFileSync } from 'node:child_process';
import { isSealed } from '../../test/interop/support/namespace.js';

export interface Flow {
  from: string;
  to: string;
  protocol: string;
  bytes: number;
}

const RULES = `table ip tally {
  set flows { type ipv4_addr . ipv4_addr . inet_proto; flags dynamic; counter; size 65535; }
  chain packets { type filter hook prerouting priority -500; update @flows { ip saddr . ip daddr . meta l4proto }; }
}`;

export function startMeter(): void {
  if (!isSealed()) throw new Error('packets may be counted only in the sealed network namespace');
  // Loopback would carry 64 KiB under one header.
  execFileSync('ip', ['link', 'set', 'lo', 'mtu', '1500', 'gso_max_segs', '1']);
  execFileSync('nft', ['-f', '-'], { input: RULES });
}

/** What has been counted since the last call. */
export function takeFlows(): Flow[] {
  const listing = JSON.parse(execFileSync('nft', ['--json', 'list set ip tally flows'], { encoding: 'utf8' }));
  execFileSync('nft', ['flush set ip tally flows']);
  const elements: { elem: { val: { concat: string[] }; counter: { bytes: number } } }[] =
    listing.nftables[1].set.elem ?? [];
  return elements.map(({ elem: { val, counter } }) => {
    const [from, to, protocol] = val.concat;
    return { from, to, protocol, bytes: counter.bytes };
  });
}
