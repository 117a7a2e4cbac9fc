import { Readable } from 'node:stream';
import { expect, onTestFinished, test } from 'vitest';
import { inputsOf } from '../../src/capture/file/input.js';
import { playCaptures } from '../../src/capture/play/play.js';
import { strangerMessages } from '../capture/play/strangers.js';
import { recordedPath } from '../capture/recorded.js';
import { host, link, NODE, pcapOf } from '../capture/support.js';
import { linkTo, listen, openUdp } from '../support/node.js';
import { until } from '../support/wait.js';
import { GtkGnutella } from './support/gtk-gnutella.js';

async function startTarget(files?: Record<string, string>) {
  const gtk = await GtkGnutella.start({ ip: '203.0.113.2', files, settings: { recv_solicited_udp: true } });
  onTestFinished(() => gtk.stop());
  return { gtk, target: { host: gtk.address.ip, port: gtk.address.port } };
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
    'reds suns.txt': 'lo'.repeat(100_000),
  });
  // Inside the namespace, and in a range that gtk-gnutella takes for routable.
  const stranger = { ip: '198.51.100.254', port: 6346 };
  const [udp, tcp] = [await openUdp(stranger.ip, stranger.port), await listen(stranger.ip, stranger.port)];
  const { query, played, leftOut } = strangerMessages(stranger);
  const [asker, other] = [link(host(1)), link(host(2))];
  const rest = Object.values({ ...played, ...leftOut }).flatMap((message) => other.caller.data(message));
  const capture = pcapOf([...asker.packets, ...other.packets, 15_000, ...asker.caller.data(query), 500, ...rest]);

  const input = { name: 'strangers.pcap', open: () => Readable.from([capture]) };
  const { hits, bytes } = await playCaptures([input], { target, speed: 1, node: [NODE] });
  // It delivered its own file out of band, to the player.
  expect([hits.unexpected > 0, bytes.udp.out > 0]).toEqual([true, true]);
  expect([udp.received, tcp.callers]).toEqual([[], []]);

  const unrewritten = Buffer.from(query.toString('latin1').replace('blue moon', 'reds suns'), 'latin1');
  unrewritten[5]!++;
  (await linkTo(gtk, { localAddress: '192.0.2.9' })).send(unrewritten);
  await until(() => udp.received.length > 0, 'the unrewritten query to be answered');
});
