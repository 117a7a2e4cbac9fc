import { readFileSync } from 'node:fs';
import { Readable } from 'node:stream';
import { expect, onTestFinished, test } from 'vitest';
import { inputsOf } from '../../src/capture/file/input.js';
import { playCaptures } from '../../src/capture/play/play.js';
import { strangerMessages } from '../capture/play/strangers.js';
import { recordedPath } from '../capture/recorded.js';
import { host, link, NODE, pcapOf } from '../capture/support.js';
import { linkTo } from '../support/node.js';
import { until } from '../support/wait.js';
import { GtkGnutella } from './support/gtk-gnutella.js';

async function startTarget(files?: Record<string, string>) {
  const gtk = await GtkGnutella.start({ ip: '203.0.113.2', files, settings: { recv_solicited_udp: true } });
  onTestFinished(() => gtk.stop());
  return { gtk, target: { host: gtk.address.ip, port: gtk.address.port } };
}

/** How often anybody in the sealed namespace has tried to send to an address outside it. */
function triesToLeave() {
  const [names, values] = readFileSync('/proc/net/snmp', 'utf8')
    .split('\n')
    .map((line) => line.split(' '));
  return Number(values![names!.indexOf('OutNoRoutes')]);
}

test('gtk-gnutella keeps the played links, and delivers the hits of a real capture', { timeout: 180_000 }, async () => {
  const { target } = await startTarget();
  const { links, hits } = await playCaptures(inputsOf([recordedPath('ethernet.pcap')]), { target, speed: 1, node: [] });
  expect(links).toMatchObject({ refused: 0, closedByTarget: 0 });
  expect(hits.expected).toBeGreaterThan(0);
  expect(hits.delivered.tcp.messages).toBe(hits.expected);
});

test('gtk-gnutella is led to no stranger, where the captured query does lead it', { timeout: 180_000 }, async () => {
  const { gtk, target } = await startTarget({
    'blue moon.txt': 'la'.repeat(100_000),
    'red sun.txt': 'lo'.repeat(100_000),
  });
  const { query, played, leftOut } = strangerMessages({ ip: '198.19.77.99', port: 6346 });
  const [asker, other] = [link(host(1)), link(host(2))];
  const rest = Object.values({ ...played, ...leftOut }).flatMap((message) => other.caller.data(message));
  const capture = pcapOf([...asker.packets, ...other.packets, 15_000, ...asker.caller.data(query), 500, ...rest]);

  const before = triesToLeave();
  const input = { name: 'strangers.pcap', open: () => Readable.from([capture]) };
  const { hits, bytes } = await playCaptures([input], { target, speed: 1, node: [NODE] });
  // It delivered its own file out of band, to the player.
  expect([hits.unexpected > 0, bytes.udp.out > 0]).toEqual([true, true]);
  expect(triesToLeave()).toBe(before);

  const unrewritten = Buffer.from(query.toString('latin1').replace('blue moon', 'red sun  '), 'latin1');
  unrewritten[5]!++;
  (await linkTo(gtk, { localAddress: '192.0.2.9' })).send(unrewritten);
  await until(() => triesToLeave() > before, 'the unrewritten query to be answered');
});
