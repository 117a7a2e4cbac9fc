// A home behind Debian's miniupnpd, in three new network namespaces. None of them has a way to the machine's network.
//   home 192.168.77.2 --- 192.168.77.1 router 203.0.113.1 --- 203.0.113.2 outside
import { execFileSync, spawn } from 'node:child_process';
import { randomBytes, randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { onTestFinished, type TestContext } from 'vitest';
import { requireProgram } from '../../support/programs.js';
import { scratchDir } from '../../support/scratch.js';
import { until } from '../../support/wait.js';

export const OUTSIDE_IP = '203.0.113.1';
/** miniupnpd will not serve on a documentation address, so it is told to report this one. Nothing has it or calls it. */
export const REPORTED_IP = '203.0.114.1';

/** The chains that miniupnpd fills, and a router's usual NAT. */
const RULES = `flush ruleset
table inet filter {
  chain miniupnpd {}
  chain prerouting_miniupnpd {}
  chain postrouting_miniupnpd {}
  chain forward { type filter hook forward priority 0; jump miniupnpd; }
  chain prerouting { type nat hook prerouting priority -100; jump prerouting_miniupnpd; }
  chain postrouting { type nat hook postrouting priority 100; jump postrouting_miniupnpd; oifname "wan" masquerade; }
}
`;

export function homeNetwork(context: TestContext) {
  requireProgram(
    context,
    'miniupnpd-nftables, nftables and root',
    'command -v miniupnpd && command -v nft && unshare --net true',
  );
  const tag = `osqh-map-${randomBytes(4).toString('hex')}`;
  const inside = (place: string) => ['ip', 'netns', 'exec', `${tag}-${place}`];
  const shell = (place: string, script: string, input?: string) =>
    execFileSync('ip', [...inside(place).slice(1), 'sh', '-ec', script], { input, encoding: 'utf8' });
  for (const place of ['home', 'router', 'outside']) {
    execFileSync('ip', ['netns', 'add', `${tag}-${place}`]);
    onTestFinished(() => void execFileSync('ip', ['netns', 'delete', `${tag}-${place}`]));
  }
  const up = (device: string, ip: string) =>
    `ip link set lo up; ip address add ${ip}/24 dev ${device}; ip link set ${device} up`;
  const cable = (device: string, place: string) =>
    `ip link add ${device} type veth peer name eth0 netns ${tag}-${place}`;
  shell(
    'router',
    `${cable('lan', 'home')}; ${cable('wan', 'outside')}; ${up('lan', '192.168.77.1')}; ${up('wan', OUTSIDE_IP)}`,
  );
  shell('router', 'echo 1 > /proc/sys/net/ipv4/ip_forward');
  shell('home', `${up('eth0', '192.168.77.2')}; ip route add default via 192.168.77.1`);
  shell('outside', up('eth0', '203.0.113.2'));

  /** Starts with no mappings, as after a power cut. Gives the function that stops it. */
  async function startRouter(...settings: string[]) {
    const dir = scratchDir();
    const common = [
      'ext_ifname=wan',
      'listening_ip=lan',
      'ipv6_disable=yes',
      'secure_mode=yes',
      `uuid=${randomUUID()}`,
    ];
    writeFileSync(join(dir, 'conf'), [...common, ...settings, ''].join('\n'));
    shell('router', 'nft -f -', RULES);
    const [ip, ...words] = [...inside('router'), 'miniupnpd', '-d', '-f', join(dir, 'conf'), '-P', join(dir, 'pid')];
    const daemon = spawn(ip!, words, { stdio: ['ignore', 'ignore', 'pipe'] });
    const exited = once(daemon, 'exit');
    const stop = async () => void (daemon.kill('SIGKILL'), await exited);
    onTestFinished(stop);
    let log = '';
    daemon.stderr.on('data', (text) => (log += text));
    const port = settings.includes('enable_natpmp=yes') ? 5351 : 1900;
    await until(() => {
      if (daemon.exitCode !== null) throw new Error(`miniupnpd ended: ${log}`);
      return shell('router', 'ss -Hlun').includes(`:${port} `);
    });
    return { stop, log: () => log };
  }

  /** What the router's firewall forwards, such as `tcp 6346 > 192.168.77.2:6346`. */
  function forwarded() {
    const rules = shell('router', 'nft list chain inet filter prerouting_miniupnpd');
    const found = rules.matchAll(/(?:@nh,72,8 0x(\w+)|(tcp|udp)) (?:th )?dport (\d+).* dnat ip to (\S+)/g);
    return [...found]
      .map(([, number, name, port, to]) => `${name ?? (number === '6' ? 'tcp' : 'udp')} ${port} > ${to}`)
      .sort();
  }

  return { inside, shell, startRouter, forwarded };
}
