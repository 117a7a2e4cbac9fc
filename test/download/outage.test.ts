import { createSocket } from 'node:dgram';
import dns from 'node:dns/promises';
import { once } from 'node:events';
import { syncBuiltinESMExports } from 'node:module';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, onTestFinished, test, vi } from 'vitest';
import { VirtualClock } from '../../src/base/clock.js';
import { OUTAGE } from '../../src/download/outage.js';
import { Progress } from '../../src/download/progress.js';
import { Roster } from '../../src/download/roster.js';
import { until } from '../support/wait.js';
import { noise, PIECE, torrentOf } from './support/content.js';
import { startOldFtp } from './support/old-ftp.js';
import { startSeeder } from './support/peer.js';
import { startRawWeb } from './support/raw-web.js';
import { getHere, setEnv, startDownload, torrentFile } from './support/run.js';

const MINUTE = 60_000;
const failure = (code: string) => Object.assign(new Error(code), { code });

/** When the download ends, if its one source meets `codeAt` that time. With no code, the source finishes it. */
async function endOf(codeAt: (ms: number) => string | undefined, had = { bytes: 1 }) {
  const [clock, stop] = [new VirtualClock(), new AbortController()];
  const roster = new Roster({ clock });
  const run = async () => {
    if (codeAt(clock.now())) throw failure(codeAt(clock.now()));
    stop.abort();
  };
  roster.add({ kind: 'mirror', name: 'm', bytes: 0, ...had, run });
  let isOver = false;
  void roster.run(stop.signal, false).then(() => (isOver = true));
  for (await nextTurn(); !isOver; await nextTurn()) clock.advance(2000);
  return { finished: stop.signal.aborted, ms: clock.now() };
}

test.for(['ENETUNREACH', 'EHOSTUNREACH', 'ETIMEDOUT', 'EAI_AGAIN', 'ENOTFOUND'])(
  'a download that has had data outlasts ten minutes of %s, and is soon back at work',
  async (code) => {
    const { finished, ms } = await endOf((now) => (now < 10 * MINUTE ? code : undefined));
    expect([finished, ms <= 10 * MINUTE + OUTAGE.pauseMs + 2000]).toEqual([true, true]);
  },
);

test('so does one of unknown size, and a broken connection as the network comes back', async () => {
  let resets = 0;
  const codeAt = (now) => (now < 10 * MINUTE ? 'ENETUNREACH' : resets++ < 2 ? 'ECONNRESET' : undefined);
  expect(await endOf(codeAt, { hasSpooled: true })).toMatchObject({ finished: true });
});

test('it does not wait for ever, nor for a server that refuses, nor before any data has come', async () => {
  expect(Math.floor((await endOf(() => 'ENETUNREACH')).ms / MINUTE)).toBe(OUTAGE.patienceMs / MINUTE);
  expect((await endOf(() => 'ECONNREFUSED')).ms).toBeLessThan(MINUTE);
  expect((await endOf(() => 'ENETUNREACH', {})).ms).toBeLessThan(MINUTE);
});

test('a log hears of the same fault once, and again only after data has come', () => {
  const lines = [];
  const progress = new Progress({ write: (line) => lines.push(line) });
  for (const [second, bytes] of [5, 5, 5, 9, 9].entries()) {
    const sources = [{ kind: 'mirror', name: 'm', state: 'waiting', note: `is gone; trying again in ${second}s` }];
    progress.show({ phase: 'fetching', name: 'f', size: 99, bytes, sources }, second * 1000);
  }
  expect(lines.filter((line) => line.startsWith('m:')).join('')).toMatch(/^.* 0s\n.* 3s\n$/);
});

test('a name whose first address is dead is reached at its second: by HTTP, by FTP, as a peer and as a tracker', async () => {
  vi.spyOn(dns, 'lookup').mockResolvedValue([{ address: '127.0.0.2' }, { address: '127.0.0.1' }]);
  syncBuiltinESMExports();
  onTestFinished(() => (vi.restoreAllMocks(), syncBuiltinESMExports()));
  const tree = { f: noise(9000) };
  for (const url of [`${(await startRawWeb(({ file }) => file(tree.f))).origin}/`, (await startOldFtp(tree.f)).url]) {
    await (await startDownload(`${url.replace('127.0.0.1', 'two.localhost')}f`)).expectTree(tree);
  }
  const { port } = await startSeeder(torrentOf(tree).infoHash, tree.f);
  expect(await getHere(torrentFile(tree), { peers: [{ host: 'two.localhost', port }] })).toMatchObject({ code: 0 });
  const tracker = createSocket('udp4').bind(0, '127.0.0.1');
  onTestFinished(() => void tracker.close());
  await once(tracker, 'listening');
  await startDownload(torrentFile(tree, { announce: `udp://two.localhost:${tracker.address().port}` }));
  expect((await once(tracker, 'message'))[0]).toHaveLength(16);
});

test('a proxy that has lost its own network is waited for', async () => {
  const [data, clock] = [noise(9000), new VirtualClock()];
  const proxy = await startRawWeb(({ number, file, reply }) =>
    number === 1 ? file(data, {}, 5000) : clock.now() < 2 * MINUTE ? reply(502) : file(data),
  );
  setEnv({ http_proxy: proxy.origin });
  const run = await startDownload('http://localhost:1/f', { clock });
  await run.settle();
  await run.expectTree({ f: data });
});

test('a peer that falls silent after giving data is called again', async () => {
  const tree = { f: noise(4 * PIECE) };
  const onRequest = ({ answer }) => (seeder.asked.length === 1 || seeder.sockets.size > 1) && answer();
  const seeder = await startSeeder(torrentOf(tree).infoHash, tree.f, { onRequest });
  const run = await startDownload(torrentFile(tree), { peerPorts: [seeder.port] });
  await until(() => run.sources()[0]?.bytes);
  run.clock.advance(3 * MINUTE);
  await run.noted(/^silent for/);
  await run.settle();
  await run.expectTree(tree);
});
