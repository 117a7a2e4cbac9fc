// LimeWire cannot choose its source address, so each core gets a network namespace of its own. A veth pair joins that
// to the sealed one, and only the documentation ranges are routed. Both vanish when the program ends.
import { execFileSync, spawn } from 'node:child_process';
import { readlinkSync, writeFileSync } from 'node:fs';
import { until } from '../../support/wait.js';
import { isSealed } from './namespace.js';

const RANGES = ['192.0.2.0/24', '198.51.100.0/24', '203.0.113.0/24'];
const GATEWAY = '192.0.2.1';
const AS_NOBODY = ['setpriv', '--reuid=65534', '--regid=65534', '--clear-groups'];
/** As a home router does: only answers get in. */
const firewall = (opening: string) => `table ip firewall {
  chain input {
    type filter hook input priority 0; policy drop;
    iif lo accept; ct state established,related accept; ${opening}
  }
}`;

export interface Place {
  /** In a documentation range, and used by nothing else. */
  ip: string;
  /** `udp`: its TCP port is forwarded, and its UDP port is not. */
  firewalled?: boolean | 'udp';
}

/** Starts a program as nobody, with `ip` as its only address. */
export async function spawnInOwnNamespace({ ip, firewalled }: Place, command: string[], cwd: string) {
  if (!isSealed()) throw new Error('a real peer may run only in the sealed network namespace');
  const waitForLine = ['sh', '-c', 'read go && exec "$@"', 'sh'];
  const child = spawn('unshare', ['--net', ...waitForLine, ...AS_NOBODY, ...command], {
    cwd,
    env: { PATH: process.env.PATH, LANG: 'C.UTF-8' },
  });
  child.stdin.on('error', () => undefined);
  try {
    const theirs = `/proc/${child.pid}/ns/net`;
    await until(() => readlinkSync(theirs) !== readlinkSync('/proc/self/ns/net'), 'a new namespace');
    const inside = (words: string[], input: string) =>
      execFileSync('nsenter', [`--net=${theirs}`, ...words], { input });
    const outer = `veth${child.pid}`;
    // The outer end has no address, and its route overrides the range that is local to `lo`.
    execFileSync('ip', ['-batch', '-'], {
      input: lines(
        `link add ${outer} type veth peer name lime0 netns ${child.pid}`,
        `link set ${outer} addrgenmode none`,
        `link set ${outer} up`,
        `route replace ${ip}/32 dev ${outer} table local`,
      ),
    });
    writeFileSync('/proc/sys/net/ipv4/ip_forward', '1');
    inside(
      ['ip', '-batch', '-'],
      lines(
        'link set lo up',
        'link set lime0 up',
        `address add ${ip}/32 dev lime0`,
        ...RANGES.map((range) => `route add ${range} via ${GATEWAY} dev lime0 onlink`),
      ),
    );
    if (firewalled) inside(['nft', firewall(firewalled === 'udp' ? 'ip protocol tcp accept;' : '')], '');
  } catch (error) {
    child.kill('SIGKILL');
    throw error;
  }
  child.stdin.write('\n');
  return child;
}

const lines = (...commands: string[]) => `${commands.join('\n')}\n`;
