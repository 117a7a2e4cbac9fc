// gtk-gnutella dials public hosts by default and does no OOB with private addresses. So it runs in a network namespace
// that has only `lo`, where the documentation ranges are local and nothing can leave.
import { spawnSync } from 'node:child_process';
import { networkInterfaces } from 'node:os';

/** In IPv4 the whole range is local. In IPv6 only these addresses are. */
const ADDRESSES = [
  '203.0.113.1/24',
  '198.51.100.1/24',
  '192.0.2.1/24',
  '2001:db8:1::1/128',
  '2001:db8:2::1/128',
  '2001:db8:3::1/128',
];

/** A servent that looks for public host caches then asks loopback, where nobody answers. */
const LOOPBACK_RESOLVER = [
  'conf=$(mktemp)',
  'echo nameserver 127.0.0.1 >"$conf"',
  'chmod a+r "$conf"',
  '[ ! -e /etc/resolv.conf ] || mount --bind "$conf" /etc/resolv.conf',
  'rm "$conf"',
];

export function isSealed() {
  const interfaces = networkInterfaces();
  return Object.keys(interfaces).join() === 'lo' && interfaces.lo!.some(({ address }) => address === '203.0.113.1');
}

/** Runs a command in a new namespace, and gives its exit code. It needs root. */
export function runSealed(command: string[]) {
  const addAddresses = ADDRESSES.map((address) => `ip address add ${address} dev lo`);
  const setUp = ['ip link set lo up', ...addAddresses, ...LOOPBACK_RESOLVER, 'exec "$@"'];
  const { status, error } = spawnSync(
    'unshare',
    ['--net', '--mount', 'sh', '-ec', setUp.join('; '), 'sh', ...command],
    {
      stdio: 'inherit',
    },
  );
  if (error) throw error;
  return status ?? 1;
}
