import { copyFileSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { VirtualClock } from '../../../src/base/clock.js';
import { silentLog } from '../../../src/base/log.js';
import { LeafLink } from '../../../src/client/leaf-link.js';
import { CALL_WINDOW_MS, CallPacer, TooSoon } from '../../../src/net/dialling/call-pacer.js';
import { placeCall } from '../../../src/net/dialling/command-call.js';
import { CallStore, MAX_STORED_CALLS } from '../../../src/net/files/call-store.js';
import { runCli } from '../../support/cli.js';
import { listen, startNode } from '../../support/node.js';
import { scratchDir } from '../../support/scratch.js';
import { until } from '../../support/wait.js';

const HOST = { ip: '203.0.113.9', port: 6346 };
const SAMPLE_TIME = 1797741000000;

/** What one process has. */
function run(dataDir: string, wallTime = SAMPLE_TIME) {
  const pacer = new CallPacer(new VirtualClock());
  return { pacer, store: new CallStore(dataDir, pacer, silentLog, () => wallTime) };
}

describe('calls.json', () => {
  async function waitsIn(dataDir: string, wallTime: number) {
    const { pacer, store } = run(dataDir, wallTime);
    await store.sync();
    return [HOST, { ip: '203.0.113.7', port: 1 }].map((host) => pacer.waitFor('link', host));
  }

  test('of format 1 opens, and holds nobody up after the clock was set back', async () => {
    const dataDir = scratchDir();
    copyFileSync(new URL('../../fixtures/stored/calls-v1.json', import.meta.url), join(dataDir, 'calls.json'));
    expect(await waitsIn(dataDir, SAMPLE_TIME)).toEqual([40_000, 315_000]);
    expect(await waitsIn(dataDir, SAMPLE_TIME + 40_000)).toEqual([0, 275_000]);
    expect(await waitsIn(dataDir, SAMPLE_TIME - 365 * 86_400_000)).toEqual([0, 0]);
  });

  test('lets two of eight runs call, when all try at once', async () => {
    const dataDir = scratchDir();
    const runs = Array.from({ length: 8 }, () => run(dataDir));
    const tries = await Promise.allSettled(runs.map(({ pacer, store }) => store.sync(() => pacer.take('link', HOST))));
    expect(tries.filter(({ status }) => status === 'fulfilled')).toHaveLength(2);
  });

  test.for([
    ['is damaged', '{"version":1,"calls":[7]}', false],
    ['is from a newer version', '{"version":2}', true],
  ] as const)('that %s stops no call', async ([, text, isKept]) => {
    const file = join(scratchDir(), 'calls.json');
    writeFileSync(file, text);
    const { pacer, store } = run(join(file, '..'));
    await store.sync(() => pacer.take('link', HOST));
    expect(readFileSync(file, 'utf8')).toEqual(isKept ? text : expect.stringContaining(HOST.ip));
  });

  test('has a limit, and keeps the longest waits', async () => {
    const dataDir = scratchDir();
    const { pacer, store } = run(dataDir);
    for (let port = 1; port <= MAX_STORED_CALLS; port++) pacer.take('link', { ip: '10.0.0.1', port });
    await store.sync(() => pacer.rest(HOST.ip, 300_000));
    expect(JSON.parse(readFileSync(join(dataDir, 'calls.json'), 'utf8')).calls).toHaveLength(MAX_STORED_CALLS);
    expect(await waitsIn(dataDir, SAMPLE_TIME)).toEqual([300_000, 0]);
  });
});

describe('a search', () => {
  async function searching() {
    const [dataDir, host, clock, said] = [scratchDir(), await listen(), new VirtualClock(), [] as string[]];
    const began = Date.now();
    vi.spyOn(Date, 'now').mockImplementation(() => began + clock.now());
    async function search(to = host.host) {
      const call = await placeCall(to, { clock, dataDir, onWait: (why) => said.push(why) });
      onTestFinished(() => void call.socket.destroy());
      return LeafLink.connect(call, clock);
    }
    const answeredSearch = () => Promise.all([search(), host.next().then((caller) => caller.answer())]);
    return { dataDir, host, clock, said, search, answeredSearch };
  }

  test('waits before the third call, says why, and suggests the local node', async () => {
    const { host, clock, said, answeredSearch } = await searching();
    await answeredSearch();
    await answeredSearch();
    const third = answeredSearch();
    await until(() => said.length > 0 || void clock.advance(500));
    expect(said).toEqual([expect.stringMatching(/^Waiting 1m\d+s: .* may ban .* osqh run --connect 127.0.0.1:\d+$/)]);
    expect(host.callers).toHaveLength(2);
    clock.advanceTo(CALL_WINDOW_MS);
    await until(() => host.callers.length === 3 || void clock.advance(100));
    await third;
  });

  test("never waits at a node of osqh's own kind", async () => {
    const [{ search, said }, node] = [await searching(), await startNode()];
    for (let count = 1; count <= 4; count++) await search({ host: '127.0.0.1', port: node.address.port });
    expect(said).toEqual([]);
  });

  test('that is banned keeps the next command, and the node, from calling', async () => {
    const { dataDir, host, search } = await searching();
    const banned = expect(search()).rejects.toThrow('429 Banned');
    (await host.next()).socket.write('GNUTELLA/0.6 429 Banned for 5m 0s\r\n\r\n');
    await banned;
    const through = ['--connect', `127.0.0.1:${host.address.port}`, '--data-dir', dataDir];
    const magnet = 'magnet:?xt=urn:sha1:PLSTHIPQGSSZTS5FJUPAKUZWUGYQYPFB';
    const commands = [
      runCli(['search', 'moon', ...through]),
      runCli(['get', magnet, '--out', scratchDir(), '--no-listen', ...through]),
    ];
    for (const outcome of await Promise.all(commands))
      expect(outcome).toMatchObject({ code: 1, stderr: expect.stringMatching(/asked not to be called.*try in [45]m/) });
    await expect((await startNode({ dataDir })).connect(host.host)).rejects.toThrow(TooSoon);
    expect(host.callers).toHaveLength(1);
  });
});

test('a node that restarts does not call a third time', async () => {
  const [dataDir, host] = [scratchDir(), await listen()];
  for (let starts = 0; starts < 2; starts++) {
    const node = await startNode({ dataDir });
    const [, caller] = await Promise.all([
      node.connect(host.host),
      host.next().then((peer) => peer.answer().then(() => peer)),
    ]);
    caller.close();
    await node.stop();
  }
  await expect((await startNode({ dataDir })).connect(host.host)).rejects.toThrow(TooSoon);
  expect(host.callers).toHaveLength(2);
});
