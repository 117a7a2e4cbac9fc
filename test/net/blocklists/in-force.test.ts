import { renameSync, rmSync, writeFileSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { VirtualClock } from '../../../src/base/clock.js';
import { RANGES_PER_TURN, readBlocklist } from '../../../src/net/blocklists/blocklist-file.js';
import { Blocklists, LOOK_EVERY_MS } from '../../../src/net/blocklists/blocklists.js';
import { encodePing } from '../../../src/wire/ping-pong.js';
import { runCli, startCliNode } from '../../support/cli.js';
import { counted, linkTo, listen, openUdp, recordingLog, startNode } from '../../support/node.js';
import { newMuid } from '../../support/scripted-peer.js';
import { until } from '../../support/wait.js';
import { forward, hitFor, oobQuery } from '../support.js';
import { fileOf, samplePath } from './support.js';

test('--blocklist applies to links in both directions, to datagrams and to OOB addresses', async () => {
  const node = await startNode({ blocklist: [fileOf('127.0.6.0/24'), fileOf('Org:127.0.7.1-127.0.7.9')] });
  await expect(linkTo(node, { localAddress: '127.0.6.1' })).rejects.toThrow();
  const host = await listen('127.0.7.9');
  await expect(node.connect(host.host)).rejects.toThrow('blocked');
  expect(counted(node.stats.refusals)).toEqual({ blocked: 2 });

  const udp = await openUdp('127.0.7.1');
  udp.send(encodePing({ muid: newMuid() }), node.address);
  await until(() => node.stats.drops.blocked === 1);

  const [upstream, responder] = [await linkTo(node, { localAddress: '127.0.7.10' }), await linkTo(node)];
  await forward(hitFor(await forward(oobQuery(udp.address), upstream, responder)), responder, upstream);
  expect(counted(node.stats.hits.tcpReasons)).toEqual({ blockedAddress: 1 });
  expect([host.callers, udp.received]).toEqual([[], []]);
});

test('the log and status show each list and its size', async () => {
  const [emule, empty] = [samplePath('ipfilter.dat'), fileOf('')];
  const node = await startCliNode(['--blocklist', emule, '--blocklist', empty]);
  expect(node.logs().filter(({ file }) => file)).toMatchObject([
    { msg: 'loaded a blocklist', file: emule, forms: ['eMule'], entries: 2, allowed: 1 },
    { msg: 'loaded a blocklist', file: empty, entries: 0 },
    { level: 'warn', msg: 'a blocklist names no address', file: empty },
  ]);
  expect((await node.ask('status')).blocklists).toMatchObject([{ file: emule, entries: 2 }, { entries: 0 }]);
  const { stdout } = await runCli(['console', '--data-dir', node.dataDir, 'status']);
  expect(stdout).toContain(`${emule}: 2 entries (eMule), and 1 allowed by level`);
});

test('a changed list closes the links that it now blocks, and lets in whom it no longer does', async () => {
  const file = fileOf('127.0.6.1');
  const node = await startNode({ blocklist: [file] });
  await linkTo(node, { localAddress: '127.0.6.2' });
  writeFileSync(file, '127.0.6.2');
  await until(() => node.stats.closes.blocked === 1);
  await linkTo(node, { localAddress: '127.0.6.1' });
});

async function watched(content: string) {
  const [file, clock, logged] = [fileOf(content), new VirtualClock(), recordingLog()];
  const lists = await Blocklists.load([file, fileOf('192.0.2.9')], logged.log);
  onTestFinished(() => lists.stop());
  lists.watch(clock, () => undefined);
  /** Gives what is blocked after that many more looks at the file. */
  async function after(looks: number) {
    for (; looks > 0; looks--) {
      clock.advance(LOOK_EVERY_MS);
      await until(() => clock.pendingTimers > 0);
    }
    return [1, 2, 3, 9].filter((host) => lists.ranges.has(`192.0.2.${host}`));
  }
  return { file, lists, logged, after };
}

test('a file is read again once it has stopped changing, also when it was replaced by a rename', async () => {
  const { file, after } = await watched('192.0.2.1');
  writeFileSync(file, '192.0.2.2\n');
  expect(await after(1)).toEqual([1, 9]);
  renameSync(fileOf('192.0.2.2\n192.0.2.3'), file);
  expect([await after(1), await after(1)]).toEqual([
    [1, 9],
    [2, 3, 9],
  ]);
});

test.for<[string, (file: string) => void, RegExp]>([
  ['is spoilt', (file) => writeFileSync(file, '192.0.2.2\n<html>'), /line 2/],
  ['is gone', (file) => rmSync(file), /no such file/],
])('a file that %s keeps its old entries, warns once, and recovers', async ([, spoil, reason]) => {
  const { file, lists, logged, after } = await watched('192.0.2.1');
  spoil(file);
  expect(await after(5)).toEqual([1, 9]);
  expect(logged.at('warn')).toMatchObject([{ file, reason: expect.stringMatching(reason) }]);
  expect(lists.status[0]!.problem).toMatch(reason);
  writeFileSync(file, '192.0.2.3');
  expect([await after(2), lists.status[0]!.problem]).toEqual([[3, 9], null]);
});

test.for(['\n', '\r', '\r\n', ';'])(
  'a long list, joined by %j, is read over many turns of the event loop',
  async (joint) => {
    const count = 30 * RANGES_PER_TURN;
    const ipAt = (index: number) => `10.${index >> 16}.${(index >> 8) & 255}.${index & 255}`;
    // Out of order, and with a gap after each.
    const listed = Array.from({ length: count }, (_, index) => 2 * ((index * 7919) % count));
    let [turns, isDone] = [0, false];
    const countTurn = () => void (isDone || setImmediate(() => (turns++, countTurn())));
    countTurn();
    const { ranges, findings } = await readBlocklist(fileOf(listed.map(ipAt).join(joint))).finally(
      () => (isDone = true),
    );
    expect([ranges.size, findings.entries]).toEqual([count, count]);
    expect(listed.filter((index) => !ranges.has(ipAt(index)) || ranges.has(ipAt(index + 1)))).toEqual([]);
    expect(turns).toBeGreaterThanOrEqual(30);
  },
);
