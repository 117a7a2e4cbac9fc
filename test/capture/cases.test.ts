// The files of test/fixtures/captures/cases. The other forms of each kind are in faults.test.ts and wrappers.test.ts.
import { spawnSync } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { formatShare } from '../../src/base/format.js';
import { renderReport } from '../../src/capture/replay/render.js';
import { CLI, runCli } from '../support/cli.js';
import { recorded, recordedPath } from './recorded.js';
import { nonZero, OPTIONS, replay } from './support.js';

const replayCase = (name: string) => replay(recorded(`cases/${name}`));
const saving = ({ tcpBytes }) => formatShare(tcpBytes.saved, tcpBytes.withoutOsqh);
/** All but what describes the file itself. */
const results = ({ capture, ...report }) => ({ ...report, durationMs: capture.durationMs });
const note = (pattern: RegExp) => expect.stringMatching(pattern);

const clean = await replay(recorded('ethernet.pcap'));

it('saves 14.9% on the clean capture, and finds no fault with it', () => {
  expect([saving(clean), clean.tcpMessages.queryHit, clean.hits.received.messages]).toEqual(['14.9%', 6, 3]);
  expect(clean.notes).toEqual([note(/Name it with --node/), note(/before compression/)]);
});

it.each([
  'rst-ignored.pcap',
  'pppoe.pcap',
  'mpls.pcap',
  'gre.pcap',
  'vxlan.pcap',
  'pktap.pcap',
  'radiotap.pcap',
  'modpcap.cap',
])('reads %s as the clean one', async (name) => {
  expect(results(await replayCase(name))).toEqual(results(clean));
});

it('finds a gap that only the acknowledgements show', async () => {
  const report = await replayCase('acked-unseen.pcap');
  expect([report.hits.received.messages, report.skipped.gap.connections, report.links.cutShort.gap]).toEqual([1, 1, 1]);
  expect(renderReport(report)).toMatch(/^- 1 connection has a gap .*tcpdump -B/m);
});

describe('rotated files', () => {
  const names = readdirSync(recordedPath('cases/rotated')).sort();
  const paths = names.map((name) => recordedPath(`cases/rotated/${name}`));

  it('read as the clean one when they are the arguments', async () => {
    const report = JSON.parse((await runCli(['replay', '--json', ...paths])).stdout);
    expect(results(report)).toEqual(results(clean));
    expect(report.capture).toMatchObject({ files: 12, packets: clean.capture.packets });
  });

  it('may have one on standard input', () => {
    const { stdout } = spawnSync(process.execPath, [CLI, 'replay', '--json', '-', ...paths.slice(0, -1)], {
      input: recorded(`cases/rotated/${names.at(-1)}`),
    });
    expect(JSON.parse(stdout.toString()).capture).toMatchObject({ files: 12, packets: clean.capture.packets });
  });

  it('get a note when cat has joined them out of order', async () => {
    const report = await replay(names.map((name) => recorded(`cases/rotated/${name}`)));
    expect(report.notes).toContainEqual(note(/^Time went back 1 time, by up to 7s.* as arguments/));
  });

  it('are refused when one is named twice', async () => {
    const { code, stderr } = await runCli(['replay', ...paths, paths[3]!]);
    expect([code, stderr]).toEqual([2, expect.stringContaining('node.pcap11 is named twice')]);
  });
});

it('keeps the true length with two clocks, and says so', async () => {
  const report = await replayCase('clock-skew-6s.pcap');
  expect([report.capture.durationMs, report.tcpBytes]).toEqual([clean.capture.durationMs, clean.tcpBytes]);
  expect(report.notes).toContainEqual(note(/^Time went back .* up to 6s.* editcap -t/));
});

it('names -s 0 for a snapshot length', async () => {
  expect((await replayCase('snap1514.pcap')).notes).toContainEqual(note(/2 links were cut short.* -s 0/));
});

it('counts UDP once when every packet is there twice', async () => {
  const { tcpMessages, udpMessages, notes } = await replayCase('duplicates.pcap');
  expect([tcpMessages.ping, udpMessages.ping]).toEqual([11, 11]);
  expect(notes).toContainEqual(note(/^Duplicate packets: .* editcap -d/));
});

it('gives the same saving for a node that ran OSQH as for one that did not', async () => {
  // The captured querier is the node's neighbour, so its hits are diverted only if it does not acknowledge.
  const [ran, didNot] = await Promise.all(
    ['ran-osqh', 'ran-no-osqh'].map((name) => replay(recorded(`cases/${name}.pcap`), { claimer: 'limewire-oob-v2' })),
  );
  expect([saving(ran), ran.tcpBytes]).toEqual(['35.9%', { ...didNot.tcpBytes, savedByDropping: 1400 }]);
  expect([ran.node.hitBytesNotRelayed, didNot.node.hitBytesNotRelayed]).toEqual([2100, 0]);
  expect(ran.notes).toContainEqual(note(/already ran OSQH.* added back/));
  expect(ran.notes.join()).not.toContain('saved less');
  // That querier claims no count twice, and this capture's link ends while two hits still wait.
  expect(nonZero(ran.hits.outcomes, 'messages')).toEqual({ deliveredByUdp: 1, linkClosed: 2 });
});

it("saves and spends nothing on a neighbour's search", async () => {
  const report = await replayCase('ran-no-osqh.pcap');
  expect([report.tcpBytes.saved, report.udpWireBytes, report.hits.tcpReasons.neighbour]).toEqual([0, 0, 3]);
});

it('adds the diverted hits back whatever the modelled querier and the settings', async () => {
  for (const options of [{ claimer: 'limewire' as const }, { settings: { ...OPTIONS.settings, osqh: false } }]) {
    const { tcpBytes } = await replay(recorded('cases/ran-osqh.pcap'), options);
    expect(tcpBytes).toMatchObject({ withoutOsqh: 5857, saved: 0 });
  }
});

it('advises --record for TLS links, and does not take the SSH session for a link', async () => {
  const { message } = await replayCase('tls-only-with-ssh.pcap').catch((error) => error);
  expect(message).toMatch(/uses TLS.* --record FILE/);
  expect(message).not.toMatch(/before the (node|capture)/);
});

it.each([
  ['netmon2.cap', /Network Monitor.* editcap -F pcapng/],
  ['capture.tar.gz', /a tar archive.* tar -xf/],
])('names the format of %s, and the way out', async (name, message) => {
  await expect(replayCase(name)).rejects.toThrow(message);
});
