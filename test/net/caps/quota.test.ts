import { copyFileSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { VirtualClock } from '../../../src/base/clock.js';
import { Problems } from '../../../src/base/problems.js';
import { TrafficMeter } from '../../../src/base/traffic-meter.js';
import { MonthlyQuota } from '../../../src/net/caps/monthly-quota.js';
import { openTrafficStore } from '../../../src/net/caps/traffic-store.js';
import { encodePing } from '../../../src/wire/ping-pong.js';
import { linkTo, listen, openUdp, recordingLog, startNode } from '../../support/node.js';
import { scratchDir } from '../../support/scratch.js';
import { newMuid } from '../../support/scripted-peer.js';
import { until } from '../../support/wait.js';
import { filler } from '../support.js';

const MiB = 1024 * 1024;
const HOUR = 3_600_000;

function quotaAt(date: string, monthlyQuota: number, stored?) {
  const clock = new VirtualClock();
  const host = { clock, settings: { monthlyQuota }, traffic: new TrafficMeter(), problems: new Problems() };
  const rig = {
    ...host,
    startedAt: Date.parse(date),
    saves: [],
    changes: [],
    kinds: () => host.problems.current.map(({ kind }) => kind),
    pass(bytes: number, ms = 1000) {
      host.traffic.count('links', 'sent', bytes / 2);
      host.traffic.count('udp', 'received', bytes / 2);
      clock.advance(ms);
    },
  };
  const store = { stored, save: async (traffic) => rig.saves.push(traffic) > 0 };
  const quota = new MonthlyQuota(host, store, () => rig.startedAt + clock.now());
  quota.onChange = () => rig.changes.push(quota.isUsedUp);
  return Object.assign(rig, { quota });
}

describe('the monthly quota', () => {
  test('warns at four fifths, runs out at once, and is new when the month ends', () => {
    const rig = quotaAt('2026-12-31T23:59:00Z', 100 * MiB);
    rig.pass(79 * MiB);
    expect(rig.kinds()).toEqual([]);
    rig.pass(MiB);
    expect(rig.problems.current).toMatchObject([{ what: '80.0 MiB of the monthly quota of 100.0 MiB are used.' }]);
    rig.pass(20 * MiB, 0);
    expect(rig.changes).toEqual([true]);
    expect(rig.problems.current).toMatchObject([{ kind: 'quotaUsedUp', what: expect.stringContaining('2027-01-01') }]);
    rig.clock.advance(57_000);
    expect(rig.changes).toEqual([true]);
    rig.clock.advance(1000);
    expect([rig.changes, rig.kinds()]).toEqual([[true, false], []]);
    expect(rig.saves.at(-1)).toEqual({ month: '2027-01', sent: 0, received: 0 });
  });

  test.for([
    [1, []],
    [10, [expect.stringContaining('will rest from 2026-12-05')]],
  ])('says when it will run out, unless %i MiB an hour lasts the month', ([perHour, warnings]) => {
    const rig = quotaAt('2026-12-01T00:00:00Z', 1000 * MiB);
    rig.pass(perHour * MiB, HOUR - 1000);
    expect(rig.kinds()).toEqual([]);
    rig.clock.advance(1000);
    expect(rig.problems.current.map(({ what }) => what)).toEqual(warnings);
  });

  test('counts with no quota too, so that one which is set later holds for the whole month', () => {
    const rig = quotaAt('2026-12-10', 0);
    rig.pass(10 * MiB);
    for (const monthlyQuota of [5 * MiB, 50 * MiB, MiB, 0]) {
      rig.settings.monthlyQuota = monthlyQuota;
      rig.clock.advance(1000);
    }
    expect(rig.changes).toEqual([true, false, true, false]);
  });

  test('is saved often enough that a crash forgets under 1% of it, and not while nothing passes', () => {
    const rig = quotaAt('2026-12-10', 1000 * MiB);
    for (let passed = 1; passed <= 100; passed++) {
      rig.pass(MiB);
      expect(passed * MiB - 2 * (rig.saves.at(-1)?.sent ?? 0)).toBeLessThan(10 * MiB);
    }
    rig.clock.advance(HOUR / 2);
    expect(rig.saves).toHaveLength(20);
  });

  const USED_UP = { month: '2026-12', sent: MiB, received: 0 };

  test('stays used up on a machine that starts in 1970, and then learns the date', () => {
    const rig = quotaAt('1970-01-01', MiB, USED_UP);
    rig.clock.advance(5000);
    rig.startedAt = Date.parse('2026-12-20');
    rig.clock.advance(5000);
    expect([rig.quota.isUsedUp, rig.changes]).toEqual([true, []]);
  });

  test('is new after a start in a later month, and at the end of a month if the stored date was wrong', () => {
    expect(quotaAt('2027-01-01', MiB, USED_UP).quota.isUsedUp).toBe(false);
    const rig = quotaAt('2026-12-31T23:59:58Z', MiB, { ...USED_UP, month: '2099-01' });
    rig.clock.advance(2000);
    expect([rig.changes, rig.quota.thisMonth.month]).toEqual([[false], '2027-01']);
  });
});

describe('traffic.json', () => {
  test('opens in format 1', async () => {
    const dataDir = scratchDir();
    copyFileSync(new URL('../../fixtures/stored/traffic-v1.json', import.meta.url), join(dataDir, 'traffic.json'));
    const { stored } = await openTrafficStore(dataDir, recordingLog().log);
    expect(stored).toEqual({ month: '2026-12', sent: 7 * MiB, received: 5 * MiB });
  });

  test.for(['"month":"2026-13","sent":1,"received":1', '"month":"2026-12","sent":-1,"received":1'])(
    'is set aside with %s',
    async (fields) => {
      const dataDir = scratchDir();
      writeFileSync(join(dataDir, 'traffic.json'), `{"version":1,${fields}}`);
      expect((await openTrafficStore(dataDir, recordingLog().log)).stored).toBeUndefined();
      expect(readdirSync(dataDir)).toEqual([expect.stringContaining('damaged')]);
    },
  );
});

test('a node whose quota is used up says Bye, and neither answers nor dials, also after a restart', async () => {
  const dataDir = scratchDir();
  const first = await startNode({ dataDir, monthlyQuota: 100_000 });
  const peer = await linkTo(first);
  peer.send(filler(60_000), filler(60_000));
  expect(await peer.bye()).toEqual({ code: 202, reason: 'Monthly traffic quota used up' });
  await first.stop();
  expect(JSON.parse(readFileSync(join(dataDir, 'traffic.json'), 'utf8')).received).toBeGreaterThan(100_000 / 1.1);

  const [host, udp] = [await listen(), await openUdp()];
  const node = await startNode({ dataDir, monthlyQuota: 100_000, connect: [`127.0.0.1:${host.address.port}`] });
  udp.send(encodePing({ muid: newMuid() }), node.address);
  await until(() => node.caps.received.udp);
  await expect(linkTo(node)).rejects.toThrow();
  await expect(node.connect(host.host)).rejects.toThrow('the monthly quota is used up');
  expect(node.caps).toMatchObject({ resting: true, sent: { links: 0, handshakes: 0, udp: 0, uploads: 0 } });
  expect(host.callers).toEqual([]);

  node.settings.monthlyQuota = MiB;
  await (await host.next()).answer();
  await linkTo(node);
  expect(node.core.problems.current.filter(({ kind }) => kind.startsWith('quota'))).toEqual([]);
});

test('an upload is not held to --bandwidth, keeps naps away, and ends where the quota does', async () => {
  const share = scratchDir();
  writeFileSync(join(share, 'big.bin'), Buffer.alloc(16 * MiB));
  const node = await startNode({ share: [share], bandwidth: 1024, monthlyQuota: 4 * MiB });
  const { index } = await until(() => node.sharing.search(['big'], [])[0]);
  let wasAnswering = false;
  node.network.http.handlers.unshift(() => ((wasAnswering = node.network.http.isAnswering), false));
  const reply = await until(async () => {
    const reply = await fetch(`http://127.0.0.1:${node.address.port}/get/${index}/big.bin`);
    return reply.ok && reply;
  });
  await expect(reply.arrayBuffer()).rejects.toThrow();
  expect(node.caps.sent.uploads / MiB).toBeGreaterThan(3.8);
  expect(node.caps.sent.uploads / MiB).toBeLessThan(6);
  await until(() => !node.network.http.isAnswering);
  expect([wasAnswering, node.caps.resting]).toEqual([true, true]);
});
