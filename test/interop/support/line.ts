// searcher (leaf) - gtk-gnutella - node - ... - node - responder (leaf)
import { setTimeout as sleep } from 'node:timers/promises';
import type { Settings } from '../../../src/settings/declarations.js';
import { closeLater, startNode } from '../../support/node.js';
import { until } from '../../support/wait.js';
import type { GtkGnutella } from './gtk-gnutella.js';
import { Chain } from './proxied-search.js';
import { untilRouted } from './routed.js';

/** Each line has addresses of its own, since gtk-gnutella bans one that calls too often. */
let hosts = 100;

/** `near` is gtk-gnutella's neighbour, and `far` has the responder. All are stopped when the test ends. */
export async function startLine(gtk: GtkGnutella, length: number, settings: Partial<Settings> = {}) {
  const nodes: Awaited<ReturnType<typeof startNode>>[] = [];
  // On a busy machine, gtk-gnutella's TLS upgrade can end sooner than it expects, and it then gives the link up.
  while (nodes.length < length)
    nodes.push(await startNode({ host: `198.51.100.${++hosts}`, port: 6346, tls: false, ...settings }));
  const [near, far] = [nodes[0]!, nodes.at(-1)!];
  const link = async () => {
    for (let at = length - 1; at > 0; at--)
      await nodes[at - 1]!.connect({ host: nodes[at]!.address.ip, port: nodes[at]!.address.port });
    if (length > 1) await untilRouted(nodes.at(-2)!, 'tuning');
    const before = near.stats.tcpIn.vendor.messages;
    await near.connect({ host: gtk.address.ip, port: gtk.address.port });
    await until(() => near.stats.tcpIn.vendor.messages > before, 'its greeting');
  };
  const chain = closeLater(await Chain.start(gtk, far.address, link, `203.0.113.${hosts}`));
  return {
    nodes,
    near,
    far,
    chain,
    settled: () => until(() => nodes.every(({ stats }) => stats.hits.buffered.messages === 0), 'empty buffers', 60_000),
  };
}

/** On a busy machine the TLS upgrade between two of them can fail, so this calls until the link is up. */
export async function linkGtks(caller: GtkGnutella, callee: GtkGnutella) {
  const call = async () => {
    await caller.shell(`node add ${callee.address.ip} ${callee.address.port}`);
    await sleep(3000);
    return new RegExp(`^${caller.address.ip}\\b\\S* +[LU]Irw`, 'm').test(await callee.shell('nodes'));
  };
  await until(call, `${caller.address.ip} to link`, 120_000);
}
